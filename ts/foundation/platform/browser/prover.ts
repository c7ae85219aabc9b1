import { InputError } from '../../errors.js'
import type { Proved, Witness } from '../prover.js'

export async function proveSemaphore(_witness: Witness, _folder?: string): Promise<Proved> {
  throw new InputError('NO_PROVER', 'A browser can check an anonymous proof, but not make one. Send from Node.')
}
