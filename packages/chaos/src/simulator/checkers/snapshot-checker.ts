// The checks on snapshots and repair. They compare the rows themselves, and trust none of the product's hashes.
import type { NodeReport } from '@strongkv/replica';
import { toByteString } from '@strongkv/wire';
import type { SimulatedMachine } from '../environment/machine.js';
import { Violation, type World } from '../world.js';

const contentOf = ({ disk }: SimulatedMachine): string =>
  disk
    .stateRows()
    .map(({ key, value }) => `${key}=${toByteString(value)}`)
    .join();

export class SnapshotChecker {
  readonly counts = { checkpoints: 0, transfers: 0, repairs: 0 };
  /** The replica numbers whose state may be wrong without their knowing it. */
  readonly unsound: readonly number[];
  /** By height, as a sound replica executed them. */
  private readonly checkpoints = new Map<number, string>();

  constructor({ scenario }: World) {
    this.unsound = scenario.events.flatMap((each) =>
      each.type === 'damage' && each.kind === 'silent' ? each.replica : [],
    );
  }

  /** Of an honest replica. */
  onReport(machine: SimulatedMachine, report: NodeReport): void {
    if (report.type === 'executed') this.note(machine);
    if (report.type === 'checkpoint') this.counts.checkpoints++;
    if (report.type === 'transfer') this.counts.transfers++;
    if (report.type === 'damaged') this.counts.repairs++;
    if (report.type === 'damaged' && !machine.wasDamaged) {
      throw new Violation('wrong state', `${machine.name} was never damaged, but ${report.problem}`);
    }
    if (
      report.type === 'rebuilt' &&
      (this.checkpoints.get(report.height) ?? contentOf(machine)) !== contentOf(machine)
    ) {
      throw new Violation('wrong state', `${machine.name} rebuilt other rows than height ${report.height} had`);
    }
  }

  checkStates(machines: readonly SimulatedMachine[]): void {
    const contents = new Map<number, string>();
    for (const machine of machines) {
      const { node } = machine.process ?? {};
      if (!node?.hasState) continue;
      const content = contents.get(node.head.height) ?? contentOf(machine);
      contents.set(node.head.height, content);
      if (content !== contentOf(machine))
        throw new Violation('wrong state', `rows differ at height ${node.head.height}`);
    }
  }

  private note(machine: SimulatedMachine): void {
    const head = machine.process?.node.head;
    if (head === undefined || head.height === 0 || head.height !== head.checkpointHeight) return;
    if (this.checkpoints.has(head.height) || this.unsound.includes(machine.index)) return;
    this.checkpoints.set(head.height, contentOf(machine));
  }
}
