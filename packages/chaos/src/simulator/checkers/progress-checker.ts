// A client whose write must get through while the attack goes on, and not only after it.
import { put } from '../../commands.js';
import type { SimulatedClient } from '../environment/client.js';
import { DELTA_MS } from '../scenarios/scenario.js';
import { Violation, type World } from '../world.js';
import { boundUnderAttackMs } from './progress-bounds.js';

const WRITE = put('probe', 'write');
const PATIENT_MS = 240_000;
const IMPATIENT_MS = 10 * DELTA_MS;

export class ProgressChecker {
  isServed = false;
  private tries = 0;

  /** `viewNow` gives the highest view that an honest replica has entered, in any epoch. */
  constructor(
    private readonly world: World,
    private readonly caller: SimulatedClient,
    private readonly viewNow: () => number,
  ) {}

  start(): void {
    const { timeline, scenario, epochs } = this.world;
    if (scenario.censorship?.tactic === 'expired requests') this.writeImpatiently();
    else this.caller.callUntilAnswered(WRITE, PATIENT_MS, () => this.onServed());
    // Each epoch starts with its own first sender.
    const view = this.viewNow();
    const boundMs = epochs.reduce((sum, cluster) => sum + boundUnderAttackMs(cluster, { view }), 0);
    timeline.after(boundMs, () => {
      if (this.isServed) return;
      throw new Violation('no progress', `a write waited ${boundMs / DELTA_MS}Δ, with at most t replicas faulty`);
    });
  }

  /** Its requests expire soon. A sender may delay each past the caller's timeout, but must let one run. */
  private writeImpatiently(): void {
    this.caller.onSentBy = ({ isHonest }, { type }) => isHonest && type === 'reply' && this.onServed();
    this.caller.call(put('probe', `${++this.tries}`), IMPATIENT_MS, () => {
      this.world.timeline.after(DELTA_MS, () => this.isServed || this.writeImpatiently());
    });
  }

  private onServed(): void {
    this.isServed = true;
    this.world.counts.probes = 1;
  }
}
