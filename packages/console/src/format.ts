// Bytes and answers as short lines of text.
import { type Outcome, printable, toHex } from '@strongkv/wire';
import type { DisplayBytes } from './api-types.js';

const ANSWER_BYTES = 48;

export function displayBytes(bytes: Uint8Array, maxBytes: number): DisplayBytes {
  const size = bytes.length;
  const isCut = size > maxBytes;
  const [start, rest] = [bytes.subarray(0, maxBytes), isCut ? '…' : ''];
  try {
    // As a stream, so that a cut through a character does not make text look binary.
    const text = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true }).decode(start, { stream: isCut });
    return { text: printable(text) + rest, isBinary: false, size };
  } catch {
    return { text: toHex(start).replace(/..(?!$)/g, '$& ') + rest, isBinary: true, size };
  }
}

export function describeOutcome({ revision, result }: Outcome): string {
  const brief = (bytes: Uint8Array): string => displayBytes(bytes, ANSWER_BYTES).text;
  switch (result.type) {
    case 'range': {
      const [first, second] = result.entries;
      if (first === undefined) return 'no such key';
      return second ? `${result.entries.length} keys` : `${brief(first.key)} = ${brief(first.value)}`;
    }
    case 'put':
      return `${result.previous ? `replaced "${brief(result.previous.value)}"` : 'put'} at revision ${revision}`;
    case 'delete':
      return `deleted ${result.deleted}`;
    case 'txn':
      return `the edit ${result.succeeded ? 'succeeded' : 'failed'}`;
    case 'failure':
      return `error ${printable(result.code.slice(0, ANSWER_BYTES))}`;
    default:
      return result.type;
  }
}
