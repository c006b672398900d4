// A browser sees only whole frames, so it could not tell a slow link from a dead one. It gets long frames in pieces.
import { concatBytes, EMPTY } from '../encoding/bytes.js';
import { ProtocolViolation } from '../errors.js';
import { ReplicaMessage } from '../generated/messages.js';
import { LIMITS } from '../limits.js';

const FRAGMENT_BYTES = 8 * 1024;
const MAX_FRAGMENTS = LIMITS.replicaFrameBytes / FRAGMENT_BYTES;

export const KEEPALIVE_FRAGMENT: Uint8Array = ReplicaMessage.encode({ type: 'fragment', data: EMPTY, isLast: false });

/** The frames that carry an encoded ReplicaMessage. */
export function* fragmentsOf(frame: Uint8Array): Generator<Uint8Array> {
  if (frame.length <= FRAGMENT_BYTES) return yield frame;
  for (let start = 0; start < frame.length; start += FRAGMENT_BYTES) {
    const end = start + FRAGMENT_BYTES;
    yield ReplicaMessage.encode({ type: 'fragment', data: frame.subarray(start, end), isLast: end >= frame.length });
  }
}

/** Decodes the frames of one link. */
export class FragmentReassembler {
  private pieces: Uint8Array[] = [];

  /** Returns the message that this frame completes, if any. Throws ProtocolViolation. */
  add(frame: Uint8Array): ReplicaMessage | undefined {
    const message = ReplicaMessage.decode(frame);
    if (message.type !== 'fragment') return message;
    // The whole frame is limited too, because the piece is a view that keeps all of it in memory.
    if (frame.length > 2 * FRAGMENT_BYTES || message.data.length > FRAGMENT_BYTES) {
      throw new ProtocolViolation('a fragment is too long');
    }
    if (message.data.length > 0 && this.pieces.push(message.data) > MAX_FRAGMENTS) {
      throw new ProtocolViolation('a message has too many fragments');
    }
    if (!message.isLast) return undefined;
    const whole = ReplicaMessage.decode(concatBytes(...this.pieces.splice(0)));
    if (whole.type === 'fragment') throw new ProtocolViolation('a fragment within fragments');
    return whole;
  }
}
