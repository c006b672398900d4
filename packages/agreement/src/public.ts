// What `import ... from 'strongkv/agreement'` gives.

export type { BroadcastOptions, ProtocolOptions } from './algorithms/config.js';
export {
  type Claim,
  ConsistentBroadcast,
  type ConsistentBroadcastOptions,
  type EchoMessage,
} from './algorithms/consistent-broadcast.js';
export * from './algorithms/dolev-strong-variants.js';
export { type AttackMessage, echo } from './algorithms/echo.js';
export { type EchoBroadcastMessage, echoBroadcast } from './algorithms/echo-broadcast.js';
export * from './algorithms/interactive-consistency.js';
export { type OralMessage, type OralOptions, oral } from './algorithms/oral.js';
export * from './algorithms/oral-regular.js';
export type { AuthenticatedOptions, SignedMessage } from './algorithms/signature-chains.js';
export * from './algorithms/signed.js';
export { type Choice, majority, median } from './choice.js';
export * from './dolev-strong.js';
export { AgreementError, type AgreementErrorCode } from './errors.js';
export { Graph } from './graph/graph.js';
export { isRegular, kDiameter } from './graph/paths.js';
export { ed25519Keyring, ed25519PublicKey, type Keyring } from './keyring.js';
export { ADVERSARIES, type AdversaryName } from './lab/adversaries.js';
export { ALGORITHMS, type AlgorithmName } from './lab/catalog.js';
export * from './lab/compare.js';
export type { LabOptions } from './lab/experiment.js';
export { type LabDecision, PROBLEMS, type ProblemName } from './lab/problems.js';
export * from './lab/run.js';
export * from './lab/simulate.js';
export { drawRun } from './lab/svg.js';
export type { Broadcast, Incoming, Outgoing, Processor, Protocol } from './protocol.js';
export type { Encode } from './values.js';
