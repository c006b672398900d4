// Splits a stream into lines of text, however it was saved, in bounded memory.
import { detectEncoding, StrongKvError, type TextEncoding } from '@strongkv/wire';

export interface Line {
  /** From 1. */
  readonly number: number;
  readonly text: string;
}

/** Room for the largest request with every byte escaped as \u0000. */
export const MAX_LINE_LENGTH = 10 * 1024 * 1024;

export const ENCODING_MARK_BYTES = 4;
const strictUtf8 = new TextDecoder('utf-8', { fatal: true });

/** Leaves out blank lines. A byte-order mark may start any line, as it does where files were joined. */
export async function* readLines(chunks: AsyncIterable<Uint8Array>, source: string): AsyncGenerator<Line> {
  let splitter: LineSplitter | undefined;
  let start = Buffer.alloc(0);
  for await (const chunk of chunks) {
    if (splitter) yield* splitter.push(chunk);
    else {
      start = Buffer.concat([start, chunk]);
      if (start.length < ENCODING_MARK_BYTES) continue;
      splitter = new LineSplitter(detectEncoding(start, source), source);
      yield* splitter.push(start);
    }
  }
  if (splitter === undefined) {
    splitter = new LineSplitter(detectEncoding(start, source), source);
    yield* splitter.push(start);
  }
  yield* splitter.end();
}

/** Splits code units first and decodes each line after, so that a bad byte is known by its line. */
class LineSplitter {
  private number = 1;
  private unfinished = '';
  private oddByte: Uint8Array = new Uint8Array(0);
  private endedWithReturn = false;

  constructor(
    private readonly encoding: TextEncoding,
    private readonly source: string,
  ) {}

  *push(chunk: Uint8Array): Generator<Line> {
    const units = this.codeUnitsOf(chunk);
    if (units === '') return;
    const parts = (this.endedWithReturn ? units.replace(/^\n/, '') : units).split(/\r\n?|\n/);
    this.endedWithReturn = units.endsWith('\r');
    for (const [index, part] of parts.entries()) {
      if (index > 0) yield* this.finishLine();
      this.unfinished += part;
      if (this.unfinished.length > MAX_LINE_LENGTH) {
        const problem = `is over the limit for a line (${MAX_LINE_LENGTH} characters): put each entry on its own`;
        throw new StrongKvError('TOO_LARGE', `${this.source}, line ${this.number} ${problem}`);
      }
    }
  }

  *end(): Generator<Line> {
    if (this.oddByte.length > 0) throw this.encodingError();
    yield* this.finishLine();
  }

  private codeUnitsOf(chunk: Uint8Array): string {
    const bytes = Buffer.concat([this.oddByte, chunk]);
    if (this.encoding === 'utf-8') return bytes.toString('latin1');
    const whole = bytes.subarray(0, bytes.length - (bytes.length % 2));
    this.oddByte = bytes.subarray(whole.length);
    return (this.encoding === 'utf-16be' ? whole.swap16() : whole).toString('utf16le');
  }

  private *finishLine(): Generator<Line> {
    // Trimming takes byte-order marks too. Old Windows tools end a file with Ctrl-Z.
    const text = this.decode(this.unfinished).trim();
    if (text !== '' && text !== '\x1a') yield { number: this.number, text };
    this.number++;
    this.unfinished = '';
  }

  private decode(units: string): string {
    if (this.encoding !== 'utf-8') {
      if (/\p{Surrogate}/u.test(units)) throw this.encodingError();
      return units;
    }
    try {
      return strictUtf8.decode(Buffer.from(units, 'latin1'));
    } catch {
      throw this.encodingError();
    }
  }

  private encodingError(): StrongKvError {
    const problem = `is not valid ${this.encoding.toUpperCase()}: save the file as UTF-8`;
    return new StrongKvError('INVALID_ARGUMENT', `${this.source}, line ${this.number} ${problem}`);
  }
}
