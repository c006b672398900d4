// A liar that attacks replicas which are catching up, and admins who are making a backup.
import type { Behaviour } from './liar.js';

/** The end of a chunk is, as a rule, within a value, so that the rows still parse. */
export function withLastByteAltered(part: Uint8Array): Uint8Array {
  return Uint8Array.from(part, (byte, index) => (index === part.length - 1 ? byte ^ 1 : byte));
}

/** Says that its log is pruned, to force a transfer, and then alters the snapshot: all but every other manifest. */
export const badSnapshot: Behaviour = () => {
  let manifests = 0;
  const alter = (data: Uint8Array | undefined, part: number): Uint8Array | undefined =>
    data && (part > 0 || manifests++ % 2 === 1) ? withLastByteAltered(data) : data;
  return {
    toFetcher(response, { hash, part }) {
      if (part !== undefined) return { ...response, part: alter(response.part, part) };
      return hash ? response : { commits: [], blocks: [], prunedHeight: Number.MAX_SAFE_INTEGER };
    },
    toClient: (message) =>
      message.type === 'part' ? { ...message, data: alter(message.data, message.part) } : message,
  };
};
