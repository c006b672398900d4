// What liars say when they are asked for their cluster clocks. They tell each replica another story.
import type { ClockQuery } from '@strongkv/wire';
import type { SimulatedMachine } from '../environment/machine.js';
import type { Adversary } from './adversary.js';

/** From the asker's own clock. Undefined: no answer. */
const ERRORS_MS = [undefined, 0, 400, -400, 86_400_000, -86_400_000];

export class ClockLies {
  private readonly errorsMs: ReadonlyMap<SimulatedMachine, number | undefined>;

  constructor(private readonly adversary: Adversary) {
    this.errorsMs = new Map(adversary.victims.map((victim) => [victim, adversary.random.pick(ERRORS_MS)]));
  }

  answer(asker: SimulatedMachine, { askedAtMs }: ClockQuery): void {
    const { adversary } = this;
    const errorMs = this.errorsMs.get(asker);
    const node = asker.process?.node;
    if (node === undefined || errorMs === undefined) return;
    const report = { askedAtMs, height: node.instance.height, timeMs: Math.max(0, node.blockTimeMs + errorMs) };
    for (const liar of adversary.liars) adversary.tell(asker, { type: 'clockReport', ...report }, 0, liar);
    adversary.world.counts.falseClocks++;
  }
}
