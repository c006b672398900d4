// Feature versions: which rules of execution and of validity a cluster follows. docs/compatibility.md lists them.
import { concatBytes, equalBytes, utf8 } from './bytes.js';
import type { Genesis, Settings } from './generated/messages.js';

/** The highest that this release can execute. New clusters start at it. */
export const FEATURE_VERSION = 2;

/**
 * The first release's SDK refuses a cluster file that states a version above 1, though clients execute nothing. So a
 * genesis states 1, and the version that it starts at follows this tag in its nonce, which that SDK only hashes.
 */
const NONCE_TAG = utf8('strong');

/** The same cluster, in a form that every release's SDK can read. */
export function readableByAll(genesis: Genesis): Genesis {
  const { nonce, settings } = genesis;
  if (settings.featureVersion === 1) return genesis;
  const prefix = concatBytes(NONCE_TAG, Uint8Array.of(settings.featureVersion));
  return {
    ...genesis,
    nonce: concatBytes(prefix, nonce.subarray(prefix.length)),
    settings: { ...settings, featureVersion: 1 },
  };
}

/** The version in force under these settings. That SDK repeats the 1 that it read when it proposes new ones. */
export function featureVersionOf(settings: Settings, { nonce }: Genesis): number {
  const isTagged = equalBytes(nonce.subarray(0, NONCE_TAG.length), NONCE_TAG);
  return Math.max(settings.featureVersion, isTagged ? (nonce[NONCE_TAG.length] ?? 1) : 1);
}
