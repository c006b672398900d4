// Where each row of the state lives. Keys here are byte strings, and state.proto gives the values.
import { type StoreKey, TABLES } from '@strongkv/storage';
import { toByteString } from '@strongkv/wire';

const section = (letter: string): StoreKey => TABLES.state + letter;

export const SECTION_LENGTH = 2;
export const NUMBER_LENGTH = 8;

export const SECTIONS = {
  /** HeadRecord. */
  head: section('H'),
  /** key: the live Entry, without its key. */
  entries: section('k'),
  /** key length, key, mod revision: PastVersion. */
  versions: section('v'),
  /** key: the revision of its last deletion. Apart from the entries, so that current reads never step over them. */
  tombstones: section('t'),
  /** its last revision: RevisionRun. */
  revisions: section('r'),
  /** revision, index: Revision, with the changes of one part. */
  revisionParts: section('p'),
  /** lease id: LeaseRecord. */
  leases: section('l'),
  /** lease id, key: nothing. */
  leaseKeys: section('m'),
  /** time, lease id: nothing. */
  leaseExpiries: section('n'),
  /** a queue's prefix, lease id: QueueLinks. From feature version 2 on. */
  queueLinks: section('q'),
  /** public key: GrantsResult. */
  grants: section('g'),
  /** public key: AccountRecord. */
  accounts: section('a'),
  /** public key, session: SessionRecord. */
  sessions: section('b'),
  /** public key, session, sequence: AnswerRecord. */
  answers: section('c'),
  /** time, public key, session: nothing. */
  sessionExpiries: section('d'),
  /** Attestations. */
  attestations: section('A'),
} as const;

export const HEAD_ROW = SECTIONS.head;
export const STATE_ROWS: RowRange = rowsUnder(TABLES.state);

/** Eight big-endian bytes, which sort as the numbers do. */
export function numberPart(value: number): string {
  return wordPart(Math.floor(value / 2 ** 32)) + wordPart(value >>> 0);
}

function wordPart(word: number): string {
  return String.fromCharCode(word >>> 24, (word >>> 16) & 255, (word >>> 8) & 255, word & 255);
}

export function numberAt(text: string, offset: number): number {
  let value = 0;
  for (let index = 0; index < NUMBER_LENGTH; index++) value = value * 256 + text.charCodeAt(offset + index);
  return value;
}

export function leasePart(id: bigint): string {
  return wordPart(Number(BigInt.asUintN(32, id >> 32n))) + wordPart(Number(BigInt.asUintN(32, id)));
}

export function leaseAt(text: string, offset: number): bigint {
  return Buffer.from(text.slice(offset, offset + NUMBER_LENGTH), 'latin1').readBigInt64BE();
}

/** The first string after all that start with the prefix, unless there is none. */
export function prefixEnd(prefix: string): string | undefined {
  let length = prefix.length;
  while (length > 0 && prefix.charCodeAt(length - 1) === 255) length--;
  if (length === 0) return undefined;
  return prefix.slice(0, length - 1) + String.fromCharCode(prefix.charCodeAt(length - 1) + 1);
}

export interface RowRange {
  readonly from: StoreKey;
  readonly to: StoreKey;
}

/** The rows that start with a prefix, from `prefix + from` and up to `prefix + to`. */
export function rowsUnder(prefix: StoreKey, from = '', to?: string): RowRange {
  return { from: prefix + from, to: to === undefined ? (prefixEnd(prefix) ?? prefix) : prefix + to };
}

/** The length keeps one key's versions apart from those of the keys that start with it. */
export const versionsOf = (key: string): StoreKey => SECTIONS.versions + wordPart(key.length) + key;
export const versionRow = (key: string, revision: number): StoreKey => versionsOf(key) + numberPart(revision);
export const revisionRow = (revision: number): StoreKey => SECTIONS.revisions + numberPart(revision);
export const partRow = (revision: number, index: number): StoreKey =>
  SECTIONS.revisionParts + numberPart(revision) + wordPart(index);
export const grantsRow = (publicKey: Uint8Array): StoreKey => SECTIONS.grants + toByteString(publicKey);
