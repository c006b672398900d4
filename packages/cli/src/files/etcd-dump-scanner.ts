import { StrongKvError } from '@strongkv/wire';
import { MAX_LINE_LENGTH } from './lines.js';

export const HOW_TO_DUMP = "make it with: etcdctl get '' --prefix --write-out json";
/** An entry is an object, in a list, in the answer. */
const ENTRY_DEPTH = 3;
/** Quotes and brackets in one entry, or in the rest of an answer. etcd writes a few dozen. */
const MAX_DELIMITERS = 1000;

/** Cuts the entries out of each answer, by their brackets alone. What is left of the answer has an empty list. */
export class EtcdDumpScanner {
  private depth = 0;
  private isInString = false;
  private entry = '';
  private answer = '';
  private readonly delimiters = { entry: 0, answer: 0 };

  constructor(private readonly source: string) {}

  get isMidway(): boolean {
    return this.depth > 0;
  }

  /** No string of a dump holds a quote, so escapes can be ignored: a wrong cut only makes invalid JSON. */
  *push(piece: string): Generator<{ isEntry: boolean; json: string }> {
    for (const [token] of piece.matchAll(/["{}[\]]|[^"{}[\]]+/g)) {
      if (this.depth === 0 && token !== '{') {
        // Trimming takes byte-order marks too. Old Windows tools end a file with Ctrl-Z.
        if (token.replace('\x1a', '').trim() === '') continue;
        throw this.notADump();
      }
      if (token === '"') this.isInString = !this.isInString;
      const isSyntax = !this.isInString;
      if (isSyntax && (token === '{' || token === '[')) this.depth++;
      this.keep(token);
      if (!isSyntax || (token !== '}' && token !== ']')) continue;
      this.depth--;
      if (this.depth === ENTRY_DEPTH - 1) yield { isEntry: true, json: this.take('entry') };
      if (this.depth === 0) yield { isEntry: false, json: this.take('answer') };
    }
  }

  private keep(token: string): void {
    const part = this.depth >= ENTRY_DEPTH ? 'entry' : 'answer';
    const isDelimiter = token === '"' || token === '{' || token === '[';
    if (isDelimiter && ++this.delimiters[part] > MAX_DELIMITERS) throw this.notADump();
    if (part === 'entry') this.entry += token;
    else if (!(this.answer.endsWith('[') && /^[\s,]+$/.test(token))) this.answer += token;
    if (this.entry.length + this.answer.length > MAX_LINE_LENGTH) {
      const problem = `has an entry over the limit (${MAX_LINE_LENGTH} characters): the store could not hold it`;
      throw new StrongKvError('TOO_LARGE', `${this.source} ${problem}`);
    }
  }

  private take(part: 'entry' | 'answer'): string {
    const json = this[part];
    this[part] = '';
    this.delimiters[part] = 0;
    return json;
  }

  private notADump(): StrongKvError {
    return new StrongKvError('INVALID_ARGUMENT', `${this.source} has text that is not etcd's JSON: ${HOW_TO_DUMP}`);
  }
}
