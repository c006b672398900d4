// Where our log begins, and the removal of all before that.
import { type Store, type StoreKey, TABLES } from '@strongkv/storage';
import { type Checkpoint, invariant, LogStartRecord } from '@strongkv/wire';
import { heightIn, heightKey } from '../journal.js';

const HEIGHTS_PER_STEP = 512;
const LOG_TABLES = [TABLES.blocks, TABLES.commits] as const;

/** The record is written before the rows go, so a crash leaves only rows that the next start sweeps away. */
export class LogPruner {
  private record: LogStartRecord;
  /** For each table, no row is left below this height. */
  private readonly sweptBelow = new Map<string, number>();
  private isSweeping = false;

  constructor(private readonly store: Store) {
    const row = store.get(TABLES.logStart);
    this.record = row ? LogStartRecord.decode(row) : { prunedHeight: 0 };
  }

  /** The certified checkpoint from which our own log leads on. */
  get kept(): Checkpoint | undefined {
    return this.record.kept;
  }

  /** Up to here, the log is gone. */
  get prunedHeight(): number {
    return this.record.prunedHeight;
  }

  keep({ height, hash }: Checkpoint, onDurable: () => void): void {
    invariant(height >= (this.kept?.height ?? 0), 'the kept checkpoint never goes back');
    this.save({ ...this.record, kept: { height, hash } }, onDurable);
  }

  /** Keeps a checkpoint and prunes up to it in one write, so that no crash leaves gaps in what counts as the log. */
  restartAt(checkpoint: Checkpoint, onDurable: () => void): void {
    this.record = { ...this.record, prunedHeight: checkpoint.height };
    this.keep(checkpoint, onDurable);
    this.sweep();
  }

  /** The kept checkpoint is not to be trusted. What was pruned then counts as not yet fetched. */
  forget(onDurable: () => void): void {
    this.sweptBelow.clear();
    this.save({ prunedHeight: 0 }, onDurable);
  }

  pruneThrough(prunedHeight: number): void {
    if (prunedHeight <= this.prunedHeight) return;
    invariant(prunedHeight <= (this.kept?.height ?? 0), 'only what a kept snapshot covers is pruned');
    this.save({ ...this.record, prunedHeight }, undefined);
    this.sweep();
  }

  sweep(): void {
    if (this.isSweeping) return;
    const table = LOG_TABLES.find((each) => (this.sweptBelow.get(each) ?? 1) <= this.prunedHeight);
    if (table === undefined) return;
    this.isSweeping = true;
    this.sweepStep(table, this.prunedHeight + 1);
  }

  /** Looks for the first row, since a snapshot may have spared us millions of heights. */
  private sweepStep(table: string, end: number): void {
    const range = { from: heightKey(table, this.sweptBelow.get(table) ?? 1), to: heightKey(table, end) };
    this.store.scan({ ...range, reverse: false, maxRows: 1, maxBytes: 1 }, ({ rows: [row] }) => {
      const first = row ? heightIn(row.key) : end;
      const last = Math.min(end, first + HEIGHTS_PER_STEP, this.prunedHeight + 1);
      const deletions = new Map<StoreKey, undefined>();
      for (let height = first; height < last; height++) deletions.set(heightKey(table, height), undefined);
      this.store.write(deletions, () => this.afterStep(table, last));
    });
  }

  private afterStep(table: string, sweptBelow: number): void {
    // `forget` may have come during the step.
    this.sweptBelow.set(table, Math.min(sweptBelow, this.prunedHeight + 1));
    this.isSweeping = false;
    this.sweep();
    if (this.isSweeping) return;
    this.store.reclaim(LOG_TABLES.map((each) => ({ from: each, to: heightKey(each, this.prunedHeight + 1) })));
  }

  private save(record: LogStartRecord, onDurable: (() => void) | undefined): void {
    this.record = record;
    this.store.write(new Map([[TABLES.logStart, LogStartRecord.encode(record)]]), onDurable);
  }
}
