// Exactly-once: what is remembered of one client session.
import type { StoreKey, Task } from '@strongkv/storage';
import { AccountRecord, AnswerRecord, EMPTY, equalBytes, type OpenedRequest, SessionRecord } from '@strongkv/wire';
import { STATE_LIMITS } from '../limits.js';
import { Cursor } from '../rows/cursor.js';
import { earliest, type Mutable } from '../rows/head.js';
import { NUMBER_LENGTH, numberAt, numberPart, rowsUnder, SECTION_LENGTH, SECTIONS } from '../rows/layout.js';
import type { PendingState } from '../rows/pending-state.js';
import { type Response, refusal } from './response.js';

const PUBLIC_KEY_LENGTH = 32;
/** What a session, and an answer beyond its value, count against the budgets. */
const ROW_BYTES = 128;
/** Up to this many sequence numbers are cheaper to try one by one than to scan. */
const FEW = 16;
/** Lets sessions that expire close together be swept by one scan. */
const SWEEP_DELAY_MS = 1000;

export class ClientSession {
  private constructor(
    private readonly state: PendingState,
    /** The public key and the session id. */
    private readonly id: string,
    private readonly record: Mutable<SessionRecord>,
    private readonly account: Mutable<AccountRecord>,
    private isStored: boolean,
  ) {}

  static of(state: PendingState, { sessionId }: OpenedRequest): Task<ClientSession> {
    return ClientSession.load(state, sessionId);
  }

  static *load(state: PendingState, id: string): Task<ClientSession> {
    const row = yield* state.get(SECTIONS.sessions + id);
    const account = yield* state.get(accountRow(id));
    // No bytes decode to all zeros.
    return new ClientSession(
      state,
      id,
      SessionRecord.decode(row ?? EMPTY),
      AccountRecord.decode(account ?? EMPTY),
      !!row,
    );
  }

  /** Undefined if the request's sequence number is still free. */
  *recall({ sequence, hash }: OpenedRequest): Task<Response | undefined> {
    const { floor, answers, highest } = this.record;
    if (sequence < floor) return refusal('RELEASED');
    const row = answers > 0 && sequence <= highest ? yield* this.state.get(this.answerRow(sequence)) : undefined;
    if (!row) return undefined;
    const { requestHash, height, outcomes } = AnswerRecord.decode(row);
    return equalBytes(requestHash, hash) ? { type: 'answer', height, outcomes } : refusal('RELEASED');
  }

  /** A request cannot release itself, or its own retry would find no answer. */
  *release({ releaseBelow, sequence }: OpenedRequest): Task<void> {
    this.record.floor = Math.max(this.record.floor, Math.min(releaseBelow, sequence));
    yield* this.forgetBelow(this.record.floor, this.state.work + STATE_LIMITS.upkeepWork);
  }

  /** An answer's size is known only once it has run, so a budget may be passed by one answer. */
  hasRoom(isFullAdmin: boolean): boolean {
    return (
      (this.isStored || this.account.sessions < STATE_LIMITS.sessionsPerKey) &&
      this.account.bytes < STATE_LIMITS.rememberedBytesPerKey &&
      (isFullAdmin || this.state.head.rememberedBytes < STATE_LIMITS.rememberedBytes)
    );
  }

  remember({ sequence, hash, expiresAtMs }: OpenedRequest, outcomes: Uint8Array): void {
    const { state, record } = this;
    const row = AnswerRecord.encode({ requestHash: hash, height: state.head.height, outcomes });
    state.set(this.answerRow(sequence), row);
    this.count(ROW_BYTES + row.length);
    record.lowest = record.answers++ === 0 ? sequence : Math.min(record.lowest, sequence);
    record.highest = Math.max(record.highest, sequence);
    record.lastExpiryMs = Math.max(record.lastExpiryMs, expiresAtMs);
    if (this.isStored) return;
    this.isStored = true;
    this.account.sessions++;
    this.count(ROW_BYTES);
    this.scheduleSweep();
  }

  save(): void {
    if (!this.isStored) return;
    this.state.set(SECTIONS.sessions + this.id, SessionRecord.encode(this.record));
    this.saveAccount();
  }

  /** Removes the session if all its requests have expired, and schedules it again if not, or if the work ran out. */
  *sweep(lastWork: number): Task<void> {
    const { state, record } = this;
    const isOver = record.lastExpiryMs < state.head.timeMs;
    if (isOver) yield* this.forgetBelow(record.highest + 1, lastWork);
    if (!isOver || record.answers > 0) {
      this.scheduleSweep();
      this.save();
      return;
    }
    state.set(SECTIONS.sessions + this.id, undefined);
    this.account.sessions--;
    this.count(-ROW_BYTES);
    this.saveAccount();
  }

  /** Later requests leave this row where it is, which spares each of them two writes. */
  private scheduleSweep(): void {
    const { state, record } = this;
    state.set(SECTIONS.sessionExpiries + numberPart(record.lastExpiryMs) + this.id, EMPTY);
    state.head.firstSessionExpiryMs = earliest(state.head.firstSessionExpiryMs, record.lastExpiryMs);
  }

  private *forgetBelow(end: number, lastWork: number): Task<void> {
    const { state, record } = this;
    const prefix = SECTIONS.answers + this.id;
    const isFew = Math.min(end, record.highest + 1) - record.lowest <= FEW;
    const cursor = isFew ? undefined : new Cursor(state, rowsUnder(prefix, numberPart(record.lowest), numberPart(end)));
    while (record.answers > 0 && record.lowest < end && state.work < lastWork) {
      const key = this.answerRow(record.lowest);
      const row = cursor ? yield* cursor.next() : { key, value: yield* state.get(key) };
      if (row?.value) {
        state.set(row.key, undefined);
        this.count(-ROW_BYTES - row.value.length);
        record.answers--;
      }
      record.lowest = Math.min(row ? numberAt(row.key, prefix.length) + 1 : end, Number.MAX_SAFE_INTEGER);
    }
  }

  private count(bytes: number): void {
    this.account.bytes += bytes;
    this.state.head.rememberedBytes += bytes;
  }

  private saveAccount(): void {
    this.state.set(accountRow(this.id), this.account.sessions > 0 ? AccountRecord.encode(this.account) : undefined);
  }

  private answerRow(sequence: number): StoreKey {
    return SECTIONS.answers + this.id + numberPart(sequence);
  }
}

function accountRow(sessionId: string): StoreKey {
  return SECTIONS.accounts + sessionId.slice(0, PUBLIC_KEY_LENGTH);
}

/** One bounded step. It runs in blocks that are made anyway, and is never the reason for one. */
export function* sweepSessions(state: PendingState): Task<void> {
  const { head } = state;
  if (head.firstSessionExpiryMs === undefined || head.firstSessionExpiryMs + SWEEP_DELAY_MS >= head.timeMs) return;
  const filed = rowsUnder(SECTIONS.sessionExpiries, numberPart(head.firstSessionExpiryMs));
  const cursor = new Cursor(state, { ...filed, to: SECTIONS.sessionExpiries + numberPart(head.timeMs) });
  const lastWork = state.work + STATE_LIMITS.upkeepWork;
  for (let row = yield* cursor.next(); row && state.work < lastWork; row = yield* cursor.next()) {
    state.set(row.key, undefined);
    const session = yield* ClientSession.load(state, row.key.slice(SECTION_LENGTH + NUMBER_LENGTH));
    yield* session.sweep(lastWork);
  }
  const first = yield* new Cursor(state, filed, { expected: 16 }).next();
  head.firstSessionExpiryMs = first && numberAt(first.key, SECTION_LENGTH);
}
