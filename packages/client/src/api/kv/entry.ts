import { copyBytes, type Entry as WireEntry } from '@strongkv/wire';
import { invalid } from '../../errors.js';
import type { Entry, Json } from '../../types/index.js';
import { formatLeaseId } from '../arguments.js';
import { describeBytes } from '../receipts/command-json.js';

// A byte-order mark is part of the data, so that text comes back as it was put.
const decoder = new TextDecoder('utf-8', { ignoreBOM: true });

export function textOf(bytes: Uint8Array): string {
  return decoder.decode(bytes);
}

class StoredEntry implements Entry {
  readonly key: string;
  readonly keyBytes: Uint8Array;
  readonly value: Uint8Array;
  readonly version: number;
  readonly createRevision: number;
  readonly modRevision: number;
  readonly lease: string | undefined;

  /** Copies the bytes, which would otherwise keep a whole reply alive, with other calls' results in it. */
  constructor(entry: WireEntry) {
    this.key = textOf(entry.key);
    this.keyBytes = copyBytes(entry.key);
    this.value = copyBytes(entry.value);
    this.version = entry.version;
    this.createRevision = entry.createRevision;
    this.modRevision = entry.modRevision;
    this.lease = entry.lease === 0n ? undefined : formatLeaseId(entry.lease);
  }

  text(): string {
    return textOf(this.value);
  }

  json<Value>(): Value {
    try {
      return JSON.parse(this.text().replace(/^\uFEFF/, ''));
    } catch {
      throw invalid(`the value of "${this.key.slice(0, 200)}" is not JSON: read it with text(), or as bytes`);
    }
  }

  /** For `console.log` in Node, which would otherwise show the value as a list of bytes. */
  [Symbol.for('nodejs.util.inspect.custom')](
    _depth: number,
    options: object,
    inspect: (value: unknown, options: object) => string,
  ): string {
    return `Entry ${inspect(this.toJSON(), options)}`;
  }

  toJSON(): Record<string, Json> {
    const { version, createRevision, modRevision, lease } = this;
    const numbers = { version, createRevision, modRevision };
    return { ...fieldOf('key', this.keyBytes), ...fieldOf('value', this.value), ...numbers, ...(lease && { lease }) };
  }
}

function fieldOf(name: string, bytes: Uint8Array): Record<string, string> {
  const shown = describeBytes(bytes);
  return typeof shown === 'string' ? { [name]: shown } : { [`${name}Base64`]: shown.base64 };
}

export function entryOf(entry: WireEntry): Entry {
  return new StoredEntry(entry);
}
