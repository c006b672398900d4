// One run: a storm of faults under load, then calm, in which the cluster must serve again and have lost nothing.
import { defaultTimeoutMs } from '@strongkv/client';
import { activeReplicaNumbers, equalBytes, invariant, leaseMarginMs, toHex } from '@strongkv/wire';
import { EVERY_KEY, get, put, rangeOf } from '../commands.js';
import type { Operation } from '../linearizability/history.js';
import { checkHistory } from '../linearizability/search.js';
import { SeededRandom } from '../seeded-random.js';
import { WatchRecorder } from '../watch-recorder.js';
import { Workload } from '../workload.js';
import { LeaseChecker } from './checkers/lease-checker.js';
import { ProgressChecker } from './checkers/progress-checker.js';
import type { SnapshotChecker } from './checkers/snapshot-checker.js';
import { SimulatedAdmin } from './environment/admin.js';
import { type Backup, takeBackup } from './environment/backup.js';
import type { SimulatedClient } from './environment/client.js';
import { SimulatedCluster } from './environment/cluster.js';
import type { SimulatedMachine } from './environment/machine.js';
import { SimulatedFlood } from './faults/client-flood.js';
import { generateScenario } from './scenarios/generate-scenario.js';
import { callTimeoutMs, DELTA_MS, range, type Scenario, type ScenarioOptions } from './scenarios/scenario.js';
import { CLIENT, createWorld, EPOCH_MS, Violation, type ViolationKind, type World } from './world.js';

/** Room for t+1 views at the longest timeout, and for a request that a jumped clock made expire. */
const RECOVERY_MS = 10 * 60_000;

/** The cluster whose backup a restored one starts from. It runs this long before, which is more than it needs. */
const PREDECESSOR_LEAD_MS = 4000;
const PREDECESSOR: Scenario = {
  ...{ replicas: 1, faults: 0, earlyStop: true, promise: 'any-delay', liars: [], shaky: [], changes: [], events: [] },
  ...{ liarStyle: 'mutes', syncMs: 0, latency: 'low', clients: 2, callsPerClient: 6, stormMs: 15 * DELTA_MS },
};

/** A long run takes 30,000. One that loops while no time passes would use up memory without naming its seed. */
const MAX_STEPS = 1_000_000;

export interface RunOptions extends ScenarioOptions {
  /** In place of the one that the seed would give. */
  readonly scenario?: Scenario;
  readonly trace?: (line: string) => void;
  readonly maxSteps?: number;
}

export interface RunResult {
  readonly seed: number;
  readonly scenario: Scenario;
  readonly violation: { readonly kind: ViolationKind; readonly detail: string } | undefined;
  readonly counts: Counts;
  /** The last digest and the number of steps: the same whenever the seed is run. */
  readonly fingerprint: string;
}

export type Counts = SnapshotChecker['counts'] &
  SimulatedCluster['counts'] &
  World['counts'] &
  Record<'blocks' | 'answered' | 'unknown', number>;

/** What a restored cluster takes over. The times of the history are on its own timeline, and so below zero. */
interface Predecessor {
  readonly backup: Backup;
  readonly history: readonly Operation[];
  readonly workload: Workload;
}

export function simulate(seed: number, options: RunOptions = {}): RunResult {
  const random = new SeededRandom(seed);
  const scenario = options.scenario ?? generateScenario(random.fork(), options);
  const { trace, maxSteps = MAX_STEPS } = options;
  let simulation = new Simulation(
    scenario.isRestored
      ? createWorld(PREDECESSOR, random, trace, { startMs: EPOCH_MS - PREDECESSOR_LEAD_MS })
      : createWorld(scenario, random, trace),
    maxSteps,
  );
  let violation: RunResult['violation'];
  try {
    simulation.run();
    if (scenario.isRestored) {
      const past = simulation.backUp();
      trace?.('a new cluster is restored from the backup');
      simulation = new Simulation(createWorld(scenario, random, trace, { backup: past.backup }), maxSteps, past);
      simulation.run();
    }
  } catch (error) {
    const detail = error instanceof Violation ? error.message : String(error instanceof Error ? error.stack : error);
    violation = { kind: error instanceof Violation ? error.kind : 'replica stopped', detail };
  }
  return { seed, scenario, violation, ...simulation.summary() };
}

class Simulation {
  private readonly cluster: SimulatedCluster;
  /** Those whose calls are the history. */
  private readonly recorded: SimulatedClient[];
  private workload: Workload | undefined;

  constructor(
    private readonly world: World,
    private readonly maxSteps: number,
    private readonly past?: Predecessor,
  ) {
    this.cluster = new SimulatedCluster(world);
    this.recorded = [...this.cluster.callers];
    if (past) world.counts.restores++;
  }

  run(): void {
    const { world, cluster } = this;
    cluster.start();
    const keys = rangeOf(world.random.pick([EVERY_KEY, EVERY_KEY, 'k1']));
    const watcher = new WatchRecorder(this.firstCaller.core, keys);
    this.runStorm();
    this.awaitRecovery(watcher);
    if (cluster.inspector.unsound.length > 0) this.runCheck();
    this.checkStates();
    this.checkLinearizable(watcher);
    const { flood, leaseTrial } = world.scenario;
    if (flood) this.runTrial(new SimulatedFlood(world, cluster, flood), 'a flood was never ended');
    if (leaseTrial) this.runTrial(new LeaseChecker(world, cluster, leaseTrial), 'a lease was never granted');
  }

  /** After `run`. */
  backUp(): Predecessor {
    const { workload } = this;
    const [machine] = this.cluster.honest;
    this.runCheck();
    invariant(workload && machine?.process && this.world.timeline.nowMs < PREDECESSOR_LEAD_MS, 'a calm run is short');
    const history = this.history.map(({ invokedAt, completedAt, ...rest }) => {
      invariant(completedAt !== undefined, 'a calm run answers every call');
      return { ...rest, invokedAt: invokedAt - PREDECESSOR_LEAD_MS, completedAt: completedAt - PREDECESSOR_LEAD_MS };
    });
    return { backup: takeBackup(machine.disk, machine.process.node.status().checkpointHeight), history, workload };
  }

  summary(): Pick<RunResult, 'counts' | 'fingerprint'> {
    const { world, cluster, history } = this;
    const answered = history.filter(({ outcome }) => outcome).length;
    const digest = cluster.honest.find(({ process }) => process)?.process?.node.head.digest;
    return {
      counts: {
        ...cluster.counts,
        ...cluster.inspector.counts,
        ...world.counts,
        blocks: cluster.safety.executedHeight,
        answered,
        unknown: history.length - answered,
      },
      fingerprint: `${digest ? toHex(digest).slice(0, 16) : 'down'}/${world.timeline.steps}`,
    };
  }

  /** Always an admin. */
  private get firstCaller(): SimulatedClient {
    return this.cluster.callers[0] as SimulatedClient;
  }

  private get history(): Operation[] {
    return [...(this.past?.history ?? []), ...this.recorded.flatMap(({ history }) => history)];
  }

  /** The honest members and observers of the last epoch. */
  private get active(): SimulatedMachine[] {
    const replicaNumbers = activeReplicaNumbers(this.cluster.admin.core.cluster);
    return this.cluster.honest.filter(({ index }) => replicaNumbers.includes(index));
  }

  private runStorm(): void {
    const { world, cluster } = this;
    const { timeline, scenario } = world;
    const { callers, admin, machines, clients, access } = cluster;
    const users = callers.flatMap(({ userKey }) => (userKey ? [userKey] : []));
    const workload = this.past?.workload ?? new Workload(world.random.fork(), { keys: 3, users, ...scenario.workload });
    this.workload = workload;
    let working = callers.length;
    this.grantUsers(workload, () => {
      for (const caller of callers) {
        if (caller.userKey) access?.watchAs(caller);
        this.work(caller, workload, scenario.callsPerClient, () => working--);
      }
    });
    const operator = new SimulatedAdmin(world, admin, machines, clients);
    operator.start();
    const probe = scenario.probeAtMs === undefined ? undefined : this.startProbe(scenario.probeAtMs);
    this.require(() => working === 0 && timeline.nowMs >= scenario.stormMs, 'a call never ended');
    this.require(() => operator.isDone, 'a change of members was never made');
    this.require(() => probe?.isServed ?? true, 'a write was never answered');
  }

  private runTrial(trial: SimulatedFlood | LeaseChecker, failure: string): void {
    trial.start();
    this.require(() => trial.isOver, failure);
    this.checkStates();
  }

  private startProbe(atMs: number): ProgressChecker {
    const { world, cluster } = this;
    const caller = cluster.addClient(CLIENT);
    const probe = new ProgressChecker(world, caller, () => cluster.counts.views);
    this.recorded.push(caller);
    world.timeline.at(atMs, () => probe.start());
    return probe;
  }

  private grantUsers(workload: Workload, then: () => void): void {
    const grants = workload.initialGrants();
    let open = grants.length;
    if (open === 0) then();
    for (const grant of grants) {
      this.firstCaller.callUntilAnswered(grant, callTimeoutMs(this.world.scenario), (outcome, tries) => {
        // An earlier try may yet run, so the workload must go on taking the grant for unanswered.
        workload.observe(grant, tries === 1 ? outcome : undefined);
        if (--open === 0) then();
      });
    }
  }

  /** One call after another, or two at once, until the storm is over. */
  private work(caller: SimulatedClient, workload: Workload, callsLeft: number, done: () => void): void {
    const { timeline, random, scenario } = this.world;
    timeline.after(random.between(1, random.pick([1, 5 * DELTA_MS])), () => {
      if (callsLeft <= 0 || timeline.nowMs >= scenario.stormMs) return done();
      const commands = range(random.pick([1, 1, 2])).map(() => workload.next(caller.index, caller.userKey));
      let open = commands.length;
      for (const command of commands) {
        this.cluster.access?.onCall(command);
        caller.call(command, random.pick([8, 30, 30]) * DELTA_MS, (outcome) => {
          workload.observe(command, outcome);
          if (--open === 0) this.work(caller, workload, callsLeft - commands.length, done);
        });
      }
    });
  }

  /** For a call that must be served. A sender that lies may hold each one for a time that grows with t and Δ. */
  private get patientTimeoutMs(): number {
    return Math.max(callTimeoutMs(this.world.scenario), defaultTimeoutMs(this.firstCaller.core.cluster));
  }

  private awaitRecovery(watcher: WatchRecorder): void {
    const { safety, honest } = this.cluster;
    // The last read sees every key, so the checker notices any acknowledged write that was lost or ran twice.
    for (const command of [put('last', 'write'), get(EVERY_KEY)]) {
      let isServed = false;
      this.firstCaller.callUntilAnswered(command, this.patientTimeoutMs, () => (isServed = true));
      this.require(() => isServed, `a ${command.type} was not served after the faults had ended`);
    }
    const { active } = this;
    const height = safety.executedHeight;
    const hasCaughtUp = ({ process }: SimulatedMachine): boolean => (process?.node.head.height ?? 0) >= height;
    this.require(() => active.every(hasCaughtUp), `an honest replica never reached height ${height}`);
    const revision = Math.max(...honest.map(({ process }) => process?.node.head.revision ?? 0));
    this.require(() => watcher.hasReached(revision), `a watch never reached revision ${revision}`);
  }

  /** As `strongkv check` does: damage that nothing has read shows at a checkpoint. */
  private runCheck(): void {
    const { active } = this;
    const height = this.cluster.safety.executedHeight;
    const ask = (): unknown =>
      this.firstCaller.core.submit({ type: 'checkpoint' }, { timeoutMs: 60_000 }, ({ type }) => {
        if (type !== 'agreed') this.world.timeline.after(DELTA_MS, ask);
      });
    ask();
    const isChecked = ({ process }: SimulatedMachine): boolean =>
      (process?.node.status().checkpointHeight ?? 0) > height;
    this.require(() => active.every(isChecked), 'a check never ended');
  }

  private require(isDone: () => boolean, failure: string): void {
    const { timeline, scenario } = this.world;
    timeline.at(scenario.stormMs, () => {});
    const isEndless = (): boolean => timeline.steps > this.maxSteps;
    const hasEnded = timeline.runUntil(() => isDone() || isEndless(), scenario.stormMs + RECOVERY_MS);
    if (isEndless()) throw new Violation('no progress', `the run had not ended after ${this.maxSteps} steps`);
    if (!hasEnded) throw new Violation('no progress', failure);
  }

  private checkStates(): void {
    const { honest, inspector } = this.cluster;
    const heads = honest.flatMap(({ process }) => (process?.node.hasState ? process.node.head : []));
    const odd = heads.find((a) => heads.some((b) => a.height === b.height && !equalBytes(a.digest, b.digest)));
    if (odd) throw new Violation('fork', `digests differ at height ${odd.height}`);
    inspector.checkStates(honest);
  }

  private checkLinearizable({ watched }: WatchRecorder): void {
    const { epochs, scenario } = this.world;
    const result = checkHistory(this.history, {
      clockSlackMs: Math.max(...epochs.map(leaseMarginMs)),
      watches: watched,
      checkLeaseTimes:
        this.world.cluster.featureVersion > 1 || !scenario.events.some(({ type }) => type === 'clock jump'),
    });
    if (result.verdict !== 'linearizable') throw new Violation('not linearizable', result.explanation);
  }
}
