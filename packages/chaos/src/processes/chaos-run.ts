// One run of `strongkv chaos run`: load and faults, then healing, then the checks.
import { setTimeout as sleep } from 'node:timers/promises';
import type { StoreClient } from '@strongkv/client';
import { type Command, invariant, messageOf, type Result } from '@strongkv/wire';
import { EVERY_KEY, get, put } from '../commands.js';
import { SeededRandom } from '../seeded-random.js';
import type { Episode, Findings, Problem, Run, RunSettings } from './findings.js';
import { Nemesis } from './nemesis.js';
import { RecordingClients } from './recording-clients.js';
import { faultsOf, possibleKinds, promiseOf, type Shape } from './schedule.js';
import { StatusPoller } from './status-poller.js';
import { Testbed } from './testbed.js';

export interface RunContext {
  /** For the cluster's files and the replicas' logs. */
  readonly dir: string;
  /** The words that run the strongkv command. */
  readonly program: readonly string[];
  /** Ends the run early. What has happened by then is still checked. */
  readonly signal: AbortSignal;
  onProgress(line: string): void;
}

const LOOK_EVERY_MS = 500;
const PROGRESS_EVERY_MS = 5000;
/** In Δ: how long a healed cluster may take over each thing that is required of it. */
const RECOVERY_DELTAS = 600;
const MIN_RECOVERY_MS = 60_000;

export async function runChaos(settings: RunSettings, context: RunContext): Promise<Run> {
  const { replicas, faults, deltaMs, liars } = settings;
  invariant(liars.length <= faults, 'a run has no more liars than the cluster tolerates');
  const testbed = await Testbed.create({
    dir: context.dir,
    program: context.program,
    replicas,
    faults,
    deltaMs,
    liars,
  });
  try {
    await testbed.start();
    return await new ChaosRun(testbed, settings, context).run();
  } finally {
    await testbed.close();
  }
}

class ChaosRun {
  private readonly random: SeededRandom;
  private readonly shape: Shape;
  private readonly load: RecordingClients;
  private readonly observer: StatusPoller;
  private readonly nemesis: Nemesis;
  private readonly admin: StoreClient;
  private readonly recoveryMs: number;
  private readonly episodes: Episode[] = [];
  private readonly problems: Problem[] = [];

  constructor(
    private readonly testbed: Testbed,
    private readonly settings: RunSettings,
    private readonly context: RunContext,
  ) {
    this.random = new SeededRandom(settings.seed);
    this.shape = { ...settings, liars: settings.liars.length };
    this.load = new RecordingClients(testbed, this.random.fork());
    this.observer = new StatusPoller(testbed, this.load);
    this.nemesis = new Nemesis(testbed);
    this.admin = testbed.connect();
    this.recoveryMs = Math.max(MIN_RECOVERY_MS, RECOVERY_DELTAS * settings.deltaMs);
  }

  async run(): Promise<Run> {
    const { load } = this;
    const over = new AbortController();
    const watching = this.watch(over.signal);
    load.start(this.settings.clients);
    this.say('the replicas are up, and the load has begun');
    try {
      await this.storm();
      await this.recover();
    } finally {
      over.abort();
      await Promise.all([watching, load.stop()]);
    }
    return { findings: this.findings(), history: load.history, refusedAt: load.refusedAt };
  }

  private get isOver(): boolean {
    const hasCrash = this.testbed.subjects.some(({ crashes }) => crashes.length > 0);
    return this.context.signal.aborted || hasCrash || this.problems.length > 0;
  }

  private say(line: string): void {
    this.context.onProgress(`${(this.load.nowMs / 1000).toFixed(1).padStart(6)} s  ${line}`);
  }

  private async watch(signal: AbortSignal): Promise<void> {
    const { observer, load } = this;
    for (let nextLineMs = PROGRESS_EVERY_MS; !signal.aborted; await pause(LOOK_EVERY_MS, signal)) {
      await observer.look();
      if (load.nowMs < nextLineMs) continue;
      nextLineMs += PROGRESS_EVERY_MS;
      this.say(`${load.answered} calls answered, height ${observer.height}, view ${observer.views.at(-1)?.view ?? 0}`);
    }
  }

  private async storm(): Promise<void> {
    const { load, settings, nemesis } = this;
    const { signal } = this.context;
    const kinds = possibleKinds(this.shape, settings.inject);
    if (kinds.includes('client-flood')) {
      await this.attempt('progress', () => nemesis.enrolFlooder(this.admin, { timeoutMs: this.recoveryMs, signal }));
    }
    for (const fault of faultsOf(this.random.fork(), this.shape, kinds, settings.deltaMs)) {
      await this.wait(fault.calmBeforeMs);
      if (this.isOver || load.nowMs >= settings.durationMs) return;
      const { kind, description, victims } = fault;
      const fromMs = load.nowMs;
      this.say(description);
      const heal = await nemesis.inject(fault);
      await this.wait(fault.lastsMs);
      await this.attempt('exit', heal);
      this.episodes.push({ kind, description, victims, fromMs, toMs: load.nowMs });
    }
    await this.wait(Infinity);
  }

  /** Not beyond the run's duration, nor once there is a reason to end it. */
  private async wait(ms: number): Promise<void> {
    const { load, settings, context } = this;
    const untilMs = Math.min(load.nowMs + ms, settings.durationMs);
    while (!this.isOver && load.nowMs < untilMs)
      await pause(Math.min(LOOK_EVERY_MS, untilMs - load.nowMs), context.signal);
  }

  private async attempt(check: Problem['check'], action: () => Promise<void> | void): Promise<void> {
    try {
      await action();
    } catch (error) {
      if (!this.context.signal.aborted) this.problems.push({ check, message: messageOf(error), atMs: this.load.nowMs });
    }
  }

  private async recover(): Promise<void> {
    const { load, admin, observer } = this;
    if (this.isOver) return;
    this.say('healed: waiting for a write, for the leases to expire, and for equal digests');
    const terms = { timeoutMs: this.recoveryMs, signal: this.context.signal };
    const call = async (command: Command): Promise<Result | undefined> =>
      (await load.call(admin, command, terms))?.result;
    // With the load's short timeout: a long-lived request could end a stall that ordinary clients would never get out of.
    let tries = 0;
    await this.require('progress', 'no write was answered', async () => {
      return (await load.call(admin, put('healed', `${++tries}`)))?.result.type === 'put';
    });
    await load.stop();
    await this.require('leases', 'leases that nobody renewed had not expired', async () => {
      const result = await call({ type: 'listLeases' });
      return result?.type === 'leases' && result.leases.length === 0;
    });
    await this.require('progress', 'no read was answered', async () => (await call(get(EVERY_KEY)))?.type === 'range');
    await this.require('progress', 'the watches had not caught up', async () => load.haveWatchesCaughtUp());
    await this.require('digests', 'the honest replicas had not come to one height and digest', () =>
      observer.areAlike(),
    );
  }

  private async require(check: Problem['check'], failure: string, holds: () => Promise<boolean>): Promise<void> {
    const deadlineMs = this.load.nowMs + this.recoveryMs;
    while (!this.isOver && !(await holds())) {
      if (this.load.nowMs < deadlineMs) await pause(this.settings.deltaMs, this.context.signal);
      else this.problems.push({ check, message: `${failure} ${this.recoveryMs / 1000} s after healing` });
    }
  }

  private findings(): Findings {
    const { load, observer, testbed, settings, episodes, problems } = this;
    const endMs = load.nowMs;
    this.say(`checking ${load.history.length} operations`);
    const check = load.check();
    if (check.verdict !== 'linearizable') {
      problems.push({ check: 'history', message: check.explanation, atMs: check.suspects[0]?.invokedAt });
    }
    if (observer.divergence) problems.push({ check: 'digests', message: observer.divergence });
    const replicas = testbed.subjects.map(({ options: { id, behaviour }, crashes, peakMemoryBytes }) => {
      const accused = observer.accused.has(id);
      for (const cause of crashes) problems.push({ check: 'exit', message: `${id} ended by itself: ${cause}` });
      if (accused && !behaviour) problems.push({ check: 'accusation', message: `${id} is honest, and was accused` });
      return { id, behaviour: behaviour ?? ('honest' as const), accused, peakMemoryBytes: peakMemoryBytes ?? null };
    });
    const { answered, history, refusedAt } = load;
    const unfailed = this.context.signal.aborted ? 'interrupted' : 'passed';
    return {
      format: 'strongkv-chaos-run',
      version: 1,
      verdict: problems.length > 0 ? 'failed' : unfailed,
      promise: promiseOf(this.shape),
      calls: { answered, unknown: history.length - answered, unavailable: refusedAt.length },
      checkerSteps: check.steps,
      height: observer.height,
      views: observer.views,
      ...{ settings, problems, endMs, replicas, episodes },
    };
  }
}

/** Ends early, and quietly, on the signal. */
function pause(ms: number, signal: AbortSignal): Promise<void> {
  return sleep(Math.max(0, ms), undefined, { signal }).catch(() => {});
}
