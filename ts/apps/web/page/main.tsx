import { render } from 'preact'
import { App } from './app.js'
import { Problem } from './parts/states.js'
import { loadSubnet } from './state/subnet.js'

try {
  // A static host sends no frame-ancestors, and a frame could be dressed up so that a tap approves something else.
  if (window.top !== window) throw new Error('This page does not run inside another. Open it in a tab of its own.')
  await loadSubnet()
  render(<App />, document.body)
} catch (error) {
  render(
    <main class="alone">
      <h1>The page could not start</h1>
      <Problem error={error} retry={() => location.reload()} />
    </main>,
    document.body,
  )
}
