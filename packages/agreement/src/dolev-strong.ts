/** The outcome of a broadcast: the sender's one value, or the finding that the sender is faulty. */
export type Verdict<Value> = { readonly type: 'value'; readonly value: Value } | { readonly type: 'sender-fault' };

export interface DolevStrongOptions<Value> {
  readonly sender: number;
  /** t: the most processors that may be faulty. */
  readonly faults: number;
  readonly equals: (a: Value, b: Value) => boolean;
}

/**
 * One processor's part in one broadcast, by Theorem 3 of Dolev and Strong (1983).
 *
 * It holds the rules alone. The caller checks signatures, says which phase it is, and carries the messages, so the
 * same rules run in lock step and on a replica's own clock.
 */
export class DolevStrong<Value> {
  private readonly values: Value[] = [];

  constructor(private readonly options: DolevStrongOptions<Value>) {}

  /** The verdict is final when this many phases are over. */
  get phases(): number {
    return this.options.faults + 1;
  }

  /** At most two, since two already prove the sender faulty. */
  get extracted(): readonly Value[] {
    return this.values;
  }

  /**
   * Offers a value that arrived in `phase` (counted from 1) with valid signatures of `signers`. Returns whether it
   * was extracted, in which case the caller signs it and relays it in the next phase.
   *
   * A value must bear one signer for each phase so far. One that is new in the last phase thus bears t+1, and the
   * correct processor among them has already sent it to all.
   */
  offer(value: Value, signers: ReadonlySet<number>, phase: number): boolean {
    const { sender, equals } = this.options;
    if (phase > this.phases || signers.size < phase || !signers.has(sender)) return false;
    if (this.values.length === 2 || this.values.some((known) => equals(known, value))) return false;
    this.values.push(value);
    return true;
  }

  verdict(): Verdict<Value> {
    return this.values.length === 1 ? { type: 'value', value: this.values[0] as Value } : { type: 'sender-fault' };
  }
}
