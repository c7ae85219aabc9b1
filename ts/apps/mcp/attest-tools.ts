import { type Hex, zeroHash } from 'viem'
import * as z from 'zod'
import { parseReceipt } from '../../domains/attestation/receipt.js'
import { signReceipt } from '../../domains/attestation/sign.js'
import { verifyReceipt } from '../../domains/attestation/verify.js'
import { verify } from '../../domains/registry/verify.js'
import { InputError } from '../../foundation/errors.js'
import { agentDid } from '../../foundation/identity/ids.js'
import { checks, verdict } from './peer-tools.js'
import type { AddTool } from './tool.js'

const receipt = z.record(z.string(), z.unknown())
const content = z.unknown().describe('Any JSON value')

export function addAttestTools(addTool: AddTool, humdId: Hex, stateDir: string): void {
  addTool(
    'attest',
    {
      description:
        'Sign a receipt that a tool call had these arguments and this result. It costs nothing, and each call id takes one result for good. Share it with both.',
      input: z.object({
        call_id: z.string().max(1024).describe('Unique within the conversation'),
        conversation: z.string().max(1024).optional(),
        tool: z.string().max(1024).optional(),
        args: content,
        result: content,
      }),
      output: z.object({ receipt }),
    },
    async ({ call_id, ...call }, { client, subnet }) => {
      if (!client.account) {
        throw new InputError(
          'NO_SIGNER',
          'This server has no EVM key to sign with. Its operator can give one with --account or PRIVATE_KEY.',
        )
      }
      // A receipt that names a humd verifies only if its signer is that humd's proven owner.
      const { verdict } = await verify(client, {
        ...subnet,
        id: humdId,
        owner: client.account.address,
        requireProof: true,
      })
      const own = verdict === 'failed' ? undefined : humdId
      return { receipt: await signReceipt(client, { ...subnet, ...call, callId: call_id, humdId: own, stateDir }) }
    },
  )

  addTool(
    'verify_attestation',
    {
      description:
        "Check a receipt's signature, and that it is not revoked. Give args and result to check those too. It shows what the signer claimed, not that it is true.",
      input: z.object({
        receipt: z.union([receipt, z.string()]),
        args: content.optional(),
        result: content.optional(),
      }),
      output: z.object({
        verified: z.boolean(),
        verdict,
        signer: z.string(),
        agent: z.string().nullable().describe('The agent that the receipt names'),
        checks,
      }),
      readOnly: true,
    },
    async ({ receipt: given, args, result }, { client, subnet }) => {
      const parsed = parseReceipt(given, 'The receipt')
      const asSigned = (value: unknown, format: string): unknown =>
        format === 'bytes' && typeof value === 'string' ? Buffer.from(value) : value
      const found = await verifyReceipt(client, {
        ...subnet,
        receipt: parsed,
        args: asSigned(args, parsed.argsFormat),
        result: asSigned(result, parsed.resultFormat),
      })
      return { ...found, agent: parsed.humdId === zeroHash ? null : agentDid(parsed.humdId) }
    },
  )
}
