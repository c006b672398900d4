export * from './cluster/cluster.js';
export * from './cluster/epochs.js';
export * from './cluster/fault-tolerance.js';
export * from './cluster/feature-versions.js';
export * from './cluster/health-reports.js';
export {
  checkKey,
  checkSettings,
  isMarginThin,
  type MemberJson,
  replicasIn,
  SETTINGS_FIELDS,
  type SettingsJson,
  settingsToJson,
} from './cluster/settings.js';
export * from './crypto/domains.js';
export * from './crypto/primitives.js';
export * from './encoding/bytes.js';
export type { Codec } from './encoding/codec.js';
export * from './encoding/secrets.js';
export * from './encoding/text.js';
export * from './errors.js';
export * from './files/cluster-file.js';
export * from './files/json-file.js';
export * from './files/key-file.js';
export * from './generated/messages.js';
export * from './limits.js';
export * from './protocol/active-group.js';
export * from './protocol/blocks.js';
export * from './protocol/certificates.js';
export { ChunkScheduler } from './protocol/chunk-scheduler.js';
export * from './protocol/replies.js';
export * from './protocol/requests.js';
export * from './protocol/snapshots.js';
export * from './protocol/watches.js';
export * from './transport/address.js';
export * from './transport/fragments.js';
export * from './transport/handshake.js';
export * from './transport/link-timing.js';
export * from './transport/tls-binding.js';
