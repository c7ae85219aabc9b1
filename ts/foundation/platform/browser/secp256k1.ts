import { type Hex, recoverPublicKey } from 'viem'

export const recoverKey = (hash: Hex, signature: Hex): Promise<Hex> => recoverPublicKey({ hash, signature })

export const fastSigner = async (): Promise<undefined> => undefined
