export { humdNamesAbi, humdNamesBytecode } from '../../../generated/HumdNames.js'
export { clearName, getName, type NamedHumdOptions, resolveName, setName } from './names.js'
