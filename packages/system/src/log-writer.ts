// Writes a log without ever making the process wait. What cannot be written is dropped and counted.

const MAX_QUEUED_BYTES = 4 * 1024 * 1024;
/** How long to wait before writing to a full pipe again. */
const RETRY_MS = 50;
const NEWLINE = 0x0a;

export interface LogTarget {
  /** Behaves like `fs.write`: it may write only some of the bytes, or fail with EAGAIN. */
  write(bytes: Buffer, done: (error: NodeJS.ErrnoException | null, written: number) => void): void;
  /** Called for the first error after a write that worked. */
  onFailure(error: Error): void;
  /** Called once the queue has drained again, with the number of lines dropped since the last call. */
  onRecovery(droppedLines: number): void;
}

export class LogWriter {
  droppedLines = 0;
  private reportedLines = 0;
  private queue: string[] = [];
  /** Includes the batch that is being written. */
  private queuedBytes = 0;
  private isFailing = false;
  /** A failure has cut a line short, and the next must not be joined to it. */
  private isMidLine = false;

  constructor(private readonly target: LogTarget) {}

  /** The line must include its newline. */
  write(line: string): void {
    const bytes = Buffer.byteLength(line);
    if (this.queuedBytes + bytes > MAX_QUEUED_BYTES) {
      this.droppedLines++;
      return;
    }
    const isIdle = this.queuedBytes === 0;
    this.queue.push(line);
    this.queuedBytes += bytes;
    if (isIdle) void this.drain();
  }

  private async drain(): Promise<void> {
    while (this.queue.length > 0) {
      const batch = Buffer.from(this.queue.splice(0).join(''));
      if (this.isMidLine) await this.send(Buffer.of(NEWLINE));
      const unsent = this.isMidLine ? batch : await this.send(batch);
      this.droppedLines += countLines(unsent);
      this.queuedBytes -= batch.length;
    }
    const unreported = this.droppedLines - this.reportedLines;
    if (this.isFailing || unreported === 0) return;
    this.reportedLines = this.droppedLines;
    this.target.onRecovery(unreported);
  }

  /** Returns the bytes that were left unwritten because of an error. */
  private async send(bytes: Buffer): Promise<Buffer> {
    let rest = bytes;
    while (rest.length > 0) {
      const result = await new Promise<NodeJS.ErrnoException | number>((resolve) =>
        this.target.write(rest, (error, written) => resolve(error ?? written)),
      );
      if (typeof result === 'number') {
        if (result > 0) this.isMidLine = rest[result - 1] !== NEWLINE;
        this.isFailing = false;
        rest = rest.subarray(result);
      } else if (result.code === 'EAGAIN') {
        await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
      } else {
        if (!this.isFailing) this.target.onFailure(result);
        this.isFailing = true;
        break;
      }
    }
    return rest;
  }
}

function countLines(bytes: Buffer): number {
  let lines = 0;
  for (let at = bytes.indexOf(NEWLINE); at >= 0; at = bytes.indexOf(NEWLINE, at + 1)) lines++;
  return lines;
}
