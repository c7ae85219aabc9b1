// Runs before any schema is made. Otherwise zod tries `eval`, which the content security policy refuses.
import * as z from 'zod'

z.config({ jitless: true })
