// Carries out a scenario's faults, each from its start to its end.

import type { SimulatedMachine } from '../environment/machine.js';
import type { NetworkPath } from '../environment/network.js';
import type { CrashPoint, Fault, Route } from '../scenarios/scenario.js';
import type { World } from '../world.js';
import { damage } from './disk-damage.js';

type Undo = () => void;

export class FaultInjector {
  private withSecondTwin: readonly number[] = [];

  constructor(
    private readonly world: World,
    private readonly machines: readonly SimulatedMachine[],
  ) {}

  /** An honest replica hears one of a liar's twins at a time, and twins hear only their own side. */
  areOnOneSide(a: SimulatedMachine, b: SimulatedMachine): boolean {
    const sideOf = (machine: SimulatedMachine): boolean =>
      machine.isHonest ? this.withSecondTwin.includes(machine.index) : machine.isSecondTwin;
    return (a.isHonest && b.isHonest) || sideOf(a) === sideOf(b);
  }

  schedule(): void {
    const { timeline, network, scenario, counts, trace } = this.world;
    if (scenario.lastingDelay) {
      raise(this.pathsOf(scenario.lastingDelay.routes), 'extraMs', scenario.lastingDelay.byMs);
      counts.lastingDelays++;
    }
    for (const fault of scenario.events) {
      timeline.at(fault.atMs, () => {
        trace?.(`fault: ${JSON.stringify(fault)}`);
        const undo = this.inject(fault);
        network.update();
        timeline.after(fault.forMs, () => {
          undo();
          network.update();
        });
      });
    }
  }

  private inject(fault: Fault): Undo {
    const { network } = this.world;
    switch (fault.type) {
      case 'crash':
        return this.crash(this.machinesOf(fault.replicas), fault.point, fault.forMs);
      case 'pause':
        return this.machinesOf([fault.replica])[0]?.process?.pause(fault.isAsleep) ?? (() => {});
      case 'stall':
        for (const path of this.pathsOf(fault.routes)) {
          path.stalledUntilMs = Math.max(path.stalledUntilMs, fault.atMs + fault.forMs);
        }
        return () => {};
      case 'delay':
        return raise(this.pathsOf(fault.routes), 'extraMs', fault.byMs);
      case 'cut':
        return raise(this.pathsOf(fault.routes), 'cuts', 1);
      case 'clock jump':
        return raise(this.machinesOf(fault.replicas), 'clockErrorMs', fault.byMs);
      case 'cut client': {
        const paths = fault.replicas.map((replica) => network.path(`client-${fault.client}`, `replica-${replica}`));
        return raise(paths, 'cuts', 1);
      }
      case 'damage':
        for (const machine of this.machinesOf([fault.replica])) damage(machine, fault.kind);
        return () => {};
      case 'regroup twins':
        this.withSecondTwin = fault.withSecond;
        return () => {};
    }
  }

  /** When any of the machines reaches the point, all of them lose power. */
  private crash(machines: readonly SimulatedMachine[], point: CrashPoint, forMs: number): Undo {
    const { timeline, scenario } = this.world;
    const crash = (): void => {
      for (const machine of machines) {
        machine.plannedCrash = undefined;
        machine.crash();
        timeline.at(Math.min(timeline.nowMs + forMs, scenario.stormMs), () => machine.start());
      }
    };
    if (point === 'at once') crash();
    else for (const machine of machines) machine.plannedCrash = { point, crash };
    timeline.at(scenario.stormMs, () => {
      for (const machine of machines) machine.plannedCrash = undefined;
    });
    return () => {};
  }

  private machinesOf(replicas: readonly number[]): SimulatedMachine[] {
    return this.machines.filter(({ index }) => replicas.includes(index));
  }

  private pathsOf(routes: readonly Route[]): NetworkPath[] {
    return routes.map(([from, to]) => this.world.network.path(`replica-${from}`, `replica-${to}`));
  }
}

function raise<Field extends string>(targets: readonly Record<Field, number>[], field: Field, amount: number): Undo {
  for (const target of targets) target[field] += amount;
  return () => {
    for (const target of targets) target[field] -= amount;
  };
}
