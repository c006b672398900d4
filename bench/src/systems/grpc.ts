// gRPC calls on one HTTP/2 connection, with no more work than the protocol demands.
import { once } from 'node:events';
import { type ClientHttp2Session, connect, type IncomingHttpHeaders, type OutgoingHttpHeaders } from 'node:http2';

const FRAME_HEAD_BYTES = 5;
/** Flow control and Node's own memory limit must never be what a benchmark measures. */
const WINDOW_BYTES = 64 * 1024 * 1024;
const SESSION_MEGABYTES = 1024;
/** A connection that is silent for this long fails its calls, so that a stuck server cannot hang a run. */
const SILENCE_MS = 60_000;

class GrpcError extends Error {
  readonly code: string;

  constructor({ 'grpc-status': status = 'CLOSED', 'grpc-message': message = 'no answer' }: IncomingHttpHeaders) {
    super(String(message));
    this.code = `GRPC_${status}`;
  }
}

const headersFor = (path: string): OutgoingHttpHeaders => ({
  ':method': 'POST',
  ':path': path,
  'content-type': 'application/grpc',
  te: 'trailers',
});

function frameOf(message: Uint8Array): Buffer {
  const frame = Buffer.allocUnsafe(FRAME_HEAD_BYTES + message.length);
  frame[0] = 0;
  frame.writeUInt32BE(message.length, 1);
  frame.set(message, FRAME_HEAD_BYTES);
  return frame;
}

export class GrpcChannel {
  private constructor(private readonly session: ClientHttp2Session) {}

  static async open(address: string): Promise<GrpcChannel> {
    const options = { maxSessionMemory: SESSION_MEGABYTES, settings: { initialWindowSize: WINDOW_BYTES } };
    // Each call learns of an error from its own stream.
    const session = connect(`http://${address}`, options).on('error', () => {});
    await once(session, 'connect');
    session.setLocalWindowSize(WINDOW_BYTES);
    session.setTimeout(SILENCE_MS, () => session.destroy());
    return new GrpcChannel(session);
  }

  call(path: string, message: Uint8Array): Promise<Uint8Array> {
    return new Promise((resolve, reject) => {
      const chunks: Buffer[] = [];
      // An error can come as headers alone, without trailers.
      let ending: IncomingHttpHeaders = {};
      const keep = (received: IncomingHttpHeaders): void => {
        ending = received;
      };
      this.session
        .request(headersFor(path))
        .on('response', keep)
        .on('trailers', keep)
        .on('data', (chunk: Buffer) => chunks.push(chunk))
        .on('error', reject)
        .on('close', () => {
          if (ending['grpc-status'] !== '0') return reject(new GrpcError(ending));
          const body = (chunks.length === 1 && chunks[0]) || Buffer.concat(chunks);
          resolve(body.subarray(FRAME_HEAD_BYTES));
        })
        .end(frameOf(message));
    });
  }

  /** Opens a two-way stream that lasts until the channel closes. Returns the function that sends a message. */
  stream(path: string, onMessage: (message: Uint8Array) => void): (message: Uint8Array) => void {
    const stream = this.session.request(headersFor(path)).on('error', () => {});
    let unread: Buffer = Buffer.alloc(0);
    stream.on('data', (chunk: Buffer) => {
      unread = Buffer.concat([unread, chunk]);
      while (unread.length >= FRAME_HEAD_BYTES) {
        const end = FRAME_HEAD_BYTES + unread.readUInt32BE(1);
        if (unread.length < end) return;
        onMessage(unread.subarray(FRAME_HEAD_BYTES, end));
        unread = unread.subarray(end);
      }
    });
    return (message) => void stream.write(frameOf(message));
  }

  close(): void {
    this.session.destroy();
  }
}
