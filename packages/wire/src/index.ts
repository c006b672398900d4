export * from './address.js';
export * from './blocks.js';
export * from './bytes.js';
export { ChunkWindow } from './chunk-window.js';
export * from './cluster.js';
export * from './cluster-file.js';
export type { Codec } from './codec.js';
export * from './crypto.js';
export * from './domains.js';
export * from './epochs.js';
export * from './errors.js';
export * from './features.js';
export * from './fragments.js';
export * from './generated/messages.js';
export * from './handshake.js';
export * from './health.js';
export * from './json-file.js';
export * from './key-file.js';
export * from './limits.js';
export * from './notary.js';
export * from './reasons.js';
export * from './replies.js';
export * from './requests.js';
export {
  checkKey,
  checkSettings,
  isMarginThin,
  type MemberJson,
  replicasIn,
  SETTINGS_FIELDS,
  type SettingsJson,
  settingsToJson,
} from './settings.js';
export * from './snapshots.js';
export * from './text.js';
export * from './tls.js';
export * from './tolerance.js';
export * from './watches.js';
