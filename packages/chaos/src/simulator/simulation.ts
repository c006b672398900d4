// One run: a storm of faults under load, then calm, in which the cluster must serve again and have lost nothing.
import type { Report } from '#replica';
import {
  activeSeats,
  type Command,
  equalBytes,
  type FetchRequest,
  leaseMarginMs,
  type PeerMessage,
  type Reply,
  type StrongKvError,
  toHex,
} from '#wire';
import { checkHistory } from '../check/search.js';
import { EVERY_KEY, get, put, rangeOf } from '../commands.js';
import { Random } from '../random.js';
import { Watcher } from '../watcher.js';
import { Workload } from '../workload.js';
import { Archive } from './archive.js';
import { Caller } from './caller.js';
import { Impostors } from './impostors.js';
import { Inspector } from './inspector.js';
import { Machine, type Witness } from './machine.js';
import { describeMessage, describeReport } from './narration.js';
import { Operator } from './operator.js';
import { Plot } from './plot.js';
import { Referee } from './referee.js';
import { DELTA_MS, inventScenario, range, type Scenario, type ScenarioOptions, seatsIn } from './scenario.js';
import { Schemers } from './schemers.js';
import { Storm } from './storm.js';
import { spreadTransitions, wirePeers } from './wiring.js';
import { CLIENT, createWorld, Violation, type ViolationKind, type World } from './world.js';

/** Room for t+1 views at the longest timeout, and for a request that a jumped clock made expire. */
const RECOVERY_MS = 10 * 60_000;

export interface RunOptions extends ScenarioOptions {
  /** In place of the one that the seed would give. */
  readonly scenario?: Scenario;
  readonly trace?: (line: string) => void;
}

export interface RunResult {
  readonly seed: number;
  readonly scenario: Scenario;
  readonly violation: { readonly kind: ViolationKind; readonly detail: string } | undefined;
  readonly counts: Counts;
  /** The last digest and the number of steps: the same whenever the seed is run. */
  readonly fingerprint: string;
}

export type Counts = Inspector['counts'] &
  Record<'blocks' | 'earlyEndings' | 'fullEndings' | 'views' | 'epochs' | 'evidence' | 'answered' | 'unknown', number>;

export function simulate(seed: number, options: RunOptions = {}): RunResult {
  const random = new Random(seed);
  const scenario = options.scenario ?? inventScenario(random.fork(), options);
  const simulation = new Simulation(createWorld(scenario, random, options.trace));
  let violation: RunResult['violation'];
  try {
    simulation.run();
  } catch (error) {
    const detail = error instanceof Violation ? error.message : String(error instanceof Error ? error.stack : error);
    violation = { kind: error instanceof Violation ? error.kind : 'replica stopped', detail };
  }
  return { seed, scenario, violation, ...simulation.summary() };
}

class Simulation implements Witness {
  private readonly referee: Referee;
  private readonly inspector: Inspector;
  private readonly archive: Archive;
  private readonly machines: Machine[];
  private readonly honest: Machine[];
  private readonly callers: Caller[];
  /** Its calls are no part of the history. */
  private readonly admin: Caller;
  private readonly liars: { plot: Plot; schemers: Schemers; impostors: Impostors } | undefined;
  private readonly counts = { earlyEndings: 0, fullEndings: 0, views: 0, epochs: 0, evidence: 0 };

  constructor(private readonly world: World) {
    const { liars, liarStyle, clients } = world.scenario;
    const hasSchemers = liars.length > 0 && liarStyle === 'schemers';
    this.referee = new Referee(world);
    this.inspector = new Inspector(world);
    this.archive = new Archive(world, {
      onHonestVote: (vote) => this.referee.onHonestVote(vote),
      onPossible: (certificate, record) => {
        this.referee.onPossible(certificate, record);
        this.liars?.schemers.onPossible(certificate);
      },
    });
    this.honest = range(seatsIn(world.scenario))
      .filter((index) => !liars.includes(index))
      .map((index) => new Machine(world, this, index, false));
    const twins =
      liarStyle !== 'twins'
        ? []
        : liars.flatMap((liar) => [false, true].map((isSecond) => new Machine(world, this, liar, isSecond)));
    this.machines = [...this.honest, ...twins];
    this.callers = range(clients).map((index) => new Caller(world, index, CLIENT));
    this.admin = new Caller(world, clients, CLIENT);
    const plot = hasSchemers ? new Plot(world, this.archive, this.honest) : undefined;
    this.liars = plot && { plot, schemers: new Schemers(plot), impostors: new Impostors(plot) };
  }

  run(): void {
    const { timeline, scenario } = this.world;
    this.assemble();
    const keys = rangeOf(this.world.random.pick([EVERY_KEY, EVERY_KEY, 'k1']));
    const watchers = this.callers.slice(0, 1).map(({ core }) => new Watcher(core, keys));
    let working = this.callers.length;
    const workload = new Workload(this.world.random.fork(), { keys: 3 });
    for (const caller of this.callers) this.work(caller, workload, scenario.callsPerClient, () => working--);
    const operator = new Operator(this.world, this.admin, this.machines);
    operator.start();
    this.require(() => working === 0 && timeline.nowMs >= scenario.stormMs, 'a call never ended');
    this.require(() => operator.isDone, 'a change of members was never made');

    // The last read sees every key, so the checker notices any acknowledged write that was lost or ran twice.
    for (const command of [put('last', 'write'), get(EVERY_KEY)]) {
      let isServed = false;
      this.insist(command, () => (isServed = true));
      this.require(() => isServed, `a ${command.type} was not served after the faults had ended`);
    }
    const height = this.referee.executedHeight;
    const hasCaughtUp = ({ process }: Machine): boolean => (process?.node.head.height ?? 0) >= height;
    const seats = activeSeats(this.admin.core.cluster);
    const active = this.honest.filter(({ index }) => seats.includes(index));
    this.require(() => active.every(hasCaughtUp), `an honest replica never reached height ${height}`);
    const revision = Math.max(...this.honest.map(({ process }) => process?.node.head.revision ?? 0));
    this.require(
      () => watchers.every((each) => each.hasReached(revision)),
      `a watch never reached revision ${revision}`,
    );
    if (this.inspector.unsound.length > 0) this.runCheck(active);
    this.checkDigests();
    this.inspector.checkStates(this.honest);
    this.checkLinearizable(watchers);
  }

  summary(): Pick<RunResult, 'counts' | 'fingerprint'> {
    const history = this.callers.flatMap((caller) => caller.history);
    const answered = history.filter(({ outcome }) => outcome).length;
    const digest = this.honest[0]?.process?.node.head.digest;
    return {
      counts: {
        ...this.counts,
        ...this.inspector.counts,
        blocks: this.referee.executedHeight,
        answered,
        unknown: history.length - answered,
      },
      fingerprint: `${digest ? toHex(digest).slice(0, 16) : 'down'}/${this.world.timeline.steps}`,
    };
  }

  onSent(machine: Machine, message: PeerMessage): void {
    this.world.trace?.(`${machine.name} sends ${describeMessage(message)}`);
    this.archive.add(machine.index, message);
    this.liars?.schemers.overhear(machine, message);
  }

  onReply(machine: Machine, reply: Reply): void {
    this.liars?.impostors.overhear(reply);
    if (machine.trap)
      this.world.timeline.after(machine.random.between(0, DELTA_MS), () => machine.reach('after an answer'));
  }

  onReport(machine: Machine, report: Report): void {
    this.world.trace?.(`${machine.name} ${describeReport(report)}`);
    machine.process?.followCircle();
    if (!machine.isHonest) return;
    if (report.type === 'epoch') this.counts.epochs = Math.max(this.counts.epochs, report.cluster.epoch);
    this.referee.onReport(machine, report);
    this.inspector.onReport(machine, report);
    if (report.type === 'locked') this.counts[report.early ? 'earlyEndings' : 'fullEndings']++;
    if (report.type === 'view') this.counts.views = Math.max(this.counts.views, report.view);
    if (report.type === 'evidence') this.counts.evidence = 1;
  }

  onDropped(machine: Machine, peer: number, reason: string): void {
    this.world.trace?.(`${machine.name} drops replica-${peer}: ${reason}`);
    if (machine.isHonest) this.referee.checkBlame(machine, peer, reason);
    this.liars?.plot.hangUp(machine, peer);
  }

  onHalted(machine: Machine, cause: StrongKvError): void {
    this.referee.onHalted(machine, cause);
  }

  onFetch(machine: Machine, peer: number, request: FetchRequest): boolean {
    if (this.liars === undefined || !this.world.scenario.liars.includes(peer)) return false;
    this.liars.schemers.onFetch(machine, peer, request);
    return true;
  }

  private assemble(): void {
    const { machines, liars } = this;
    const storm = new Storm(this.world, machines);
    for (const dialer of machines) {
      for (const acceptor of machines.filter(({ index }) => index !== dialer.index)) {
        wirePeers(dialer, acceptor, () => storm.areOnOneSide(dialer, acceptor));
      }
    }
    const hasChanges = this.world.epochs.length > 1;
    if (hasChanges) spreadTransitions(this.world, machines);
    for (const caller of hasChanges ? [...this.callers, this.admin] : this.callers) {
      // Twins hear different clients, and so propose different blocks.
      const heard = machines.filter((machine) => machine.isHonest || machine.isSecondTwin === (caller.index % 2 === 1));
      for (const machine of heard) caller.connectTo(machine);
      liars?.impostors.connect(caller);
    }
    storm.schedule();
    for (const machine of machines) machine.start();
    liars?.schemers.start();
  }

  /** One call after another, or two at once, until the storm is over. */
  private work(caller: Caller, workload: Workload, callsLeft: number, done: () => void): void {
    const { timeline, random, scenario } = this.world;
    timeline.after(random.between(1, random.pick([1, 5 * DELTA_MS])), () => {
      if (callsLeft <= 0 || timeline.nowMs >= scenario.stormMs) return done();
      const commands = range(random.pick([1, 1, 2])).map(() => workload.next(caller.index));
      let open = commands.length;
      for (const command of commands) {
        caller.call(command, random.pick([8, 30, 30]) * DELTA_MS, (outcome) => {
          workload.observe(command, outcome);
          if (--open === 0) this.work(caller, workload, callsLeft - commands.length, done);
        });
      }
    });
  }

  private insist(command: Command, then: () => void): void {
    this.callers[0]?.call(command, 30 * DELTA_MS, (outcome) => {
      if (outcome) then();
      else this.world.timeline.after(DELTA_MS, () => this.insist(command, then));
    });
  }

  /** As `strongkv check` does: damage that nothing has read shows at a checkpoint. */
  private runCheck(machines: readonly Machine[]): void {
    const height = this.referee.executedHeight;
    const ask = (): unknown =>
      this.callers[0]?.core.submit({ type: 'checkpoint' }, { timeoutMs: 60_000 }, ({ type }) => {
        if (type !== 'agreed') this.world.timeline.after(DELTA_MS, ask);
      });
    ask();
    const isChecked = ({ process }: Machine): boolean => (process?.node.status().checkpointHeight ?? 0) > height;
    this.require(() => machines.every(isChecked), 'a check never ended');
  }

  private require(isDone: () => boolean, failure: string): void {
    const { timeline, scenario } = this.world;
    timeline.at(scenario.stormMs, () => {});
    if (!timeline.runUntil(isDone, scenario.stormMs + RECOVERY_MS)) throw new Violation('no progress', failure);
  }

  private checkDigests(): void {
    const heads = this.honest.flatMap(({ process }) => process?.node.head ?? []);
    const odd = heads.find((a) => heads.some((b) => a.height === b.height && !equalBytes(a.digest, b.digest)));
    if (odd) throw new Violation('fork', `digests differ at height ${odd.height}`);
  }

  private checkLinearizable(watchers: readonly Watcher[]): void {
    const { epochs, scenario } = this.world;
    const result = checkHistory(
      this.callers.flatMap(({ history }) => history),
      {
        clockSlackMs: Math.max(...epochs.map(leaseMarginMs)),
        watches: watchers.flatMap(({ watched }) => watched),
        checkLeaseTimes: !scenario.events.some(({ type }) => type === 'clock jump'),
      },
    );
    if (result.verdict !== 'linearizable') throw new Violation('not linearizable', result.explanation);
  }
}
