import { read, type Task } from '#storage';
import { HeadRecord, invariant, StrongKvError } from '#wire';
import { SECTIONS } from './layout.js';

export const FORMAT_VERSION = 1;

/** All that the state keeps in memory from one block to the next. */
export interface Head extends HeadRecord {
  readonly dueAtMs: number | undefined;
}

export type Mutable<Fields> = { -readonly [Name in keyof Fields]: Fields[Name] };

export function* loadHead(): Task<Head> {
  const row = yield* read(SECTIONS.head);
  invariant(row, 'a store holds at least the genesis rows');
  return decodeHead(row);
}

export function decodeHead(row: Uint8Array): Head {
  const head = HeadRecord.decode(row);
  if (head.formatVersion !== FORMAT_VERSION) {
    const formats = `the state is in format ${head.formatVersion}, and this release reads ${FORMAT_VERSION}`;
    throw new StrongKvError('INVALID_ARGUMENT', `${formats}: upgrade strongkv`);
  }
  return { ...head, dueAtMs: head.dueAtMs };
}

export function earliest(a: number | undefined, b: number | undefined): number | undefined {
  return a === undefined || b === undefined ? (a ?? b) : Math.min(a, b);
}
