export { createMcpServer, type McpOptions } from './server.js'
export type { McpBudget } from './spending.js'
