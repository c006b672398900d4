import type { Socket } from 'node:net';

/** Past this the source is not read, so the sender feels a reader that has stopped, as it would without a proxy. */
const MAX_HELD_BYTES = 1024 * 1024;

/** One direction of a proxied connection. Bytes stay in order, and the end of the stream comes after them. */
export class ProxyPipe {
  private readonly held: { readonly chunk: Buffer | 'end'; readonly arrivedMs: number }[] = [];
  private heldBytes = 0;
  private isStalled = false;
  private delayMs = 0;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly source: Socket,
    private readonly sink: Socket,
  ) {
    source.on('data', (chunk: Buffer) => this.hold(chunk));
    source.once('close', () => this.hold('end'));
    source.resume();
    sink.on('drain', () => this.flush());
    sink.once('close', () => clearTimeout(this.timer));
  }

  set(isStalled: boolean, delayMs: number): void {
    this.isStalled = isStalled;
    this.delayMs = delayMs;
    this.flush();
  }

  destroy(): void {
    this.source.destroy();
    this.sink.destroy();
  }

  private hold(chunk: Buffer | 'end'): void {
    this.held.push({ chunk, arrivedMs: performance.now() });
    this.heldBytes += chunk.length;
    this.flush();
  }

  private flush(): void {
    const { held, sink, source } = this;
    clearTimeout(this.timer);
    if (sink.destroyed) return;
    for (let next = held[0]; next && !this.isStalled && !sink.writableNeedDrain; next = held[0]) {
      const waitMs = next.arrivedMs + this.delayMs - performance.now();
      if (waitMs > 0) {
        this.timer = setTimeout(() => this.flush(), waitMs);
        break;
      }
      held.shift();
      this.heldBytes -= next.chunk.length;
      if (next.chunk === 'end') sink.destroySoon();
      else sink.write(next.chunk);
    }
    if (this.heldBytes > MAX_HELD_BYTES) source.pause();
    else source.resume();
  }
}
