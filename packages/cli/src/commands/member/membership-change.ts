// What every change has in common: look first, change, refresh the cluster file, and wait.
import { setTimeout as sleep } from 'node:timers/promises';
import type { ClusterSettings, Replica, StoreClient } from '@strongkv/client';
import { messageOf } from '@strongkv/wire';
import { type ClientFlags, clusterFileOf, withClient } from '../../options/connection.js';
import { print, remark } from '../../output/print.js';
import { ProgressBar } from '../../output/progress-bar.js';
import { codeOf } from '../../process/failure.js';
import { countReady, type Readiness, surveyReadiness } from './readiness.js';
import { describeSize } from './tolerance.js';
import { refreshClusterFile } from './update-cluster-file.js';

const POLL_MS = 200;
/** A replica may miss one survey, and still be there. */
const SURVEYS_BEFORE_REFUSAL = 3;
/** A survey that takes longer has waited for a replica, which may only be slow. */
const PROMPT_SURVEY_MS = 1000;
const DEFAULT_QUORUM_WAIT_MS = 10_000;
const DEFAULT_WAIT_MS = 3_600_000;
const REMARK_EVERY_MS = 10_000;
const RERUN_ADVICE = 'run the same command again, which goes on from where this one stopped';

export interface ChangeFlags extends ClientFlags {
  readonly force?: boolean;
  readonly faults?: number;
  readonly wait?: number;
}

/** Runs `steps`, which gives the lines that say what it did, and prints the result. */
export function runChange(flags: ChangeFlags, steps: (change: MembershipChange) => Promise<string[]>): Promise<void> {
  return withClient(flags, async (kv) => {
    const change = new MembershipChange(kv, flags, await kv.membership.get());
    await change.refreshFile();
    const lines = await steps(change);
    const { settings } = change;
    const size = describeSize({ members: settings.members.length, faults: settings.faults });
    await print(flags, { ...settings, notes: lines }, lines, `Epoch ${settings.epoch} has ${size}.`);
  });
}

export class MembershipChange {
  private hasFileFailed = false;

  constructor(
    private readonly kv: StoreClient,
    readonly flags: ChangeFlags,
    public settings: ClusterSettings,
  ) {}

  get replicas(): Replica[] {
    return [...this.settings.members, ...this.settings.observers];
  }

  isMember({ publicKey }: Replica): boolean {
    return this.settings.members.some((member) => member.publicKey === publicKey);
  }

  /** Whether the name is one that the cluster has had, now or before. */
  hasKnown(id: string): boolean {
    return this.kv.cluster.allReplicas.some((replica) => replica.id === id);
  }

  named(id: string): Replica {
    const found = this.replicas.find((replica) => replica.id === id);
    if (found) return found;
    throw new Error(`there is no replica ${id}: choose one of ${this.replicas.map((each) => each.id).join(', ')}`);
  }

  /** Gives false if the settings were so already. */
  async apply(changes: Partial<ClusterSettings>): Promise<boolean> {
    const next = { ...this.settings, ...changes };
    if (JSON.stringify(next) === JSON.stringify(this.settings)) return false;
    const shortfall = this.flags.force ? undefined : await this.quorumShortfall(next);
    if (shortfall) throw new Error(`the change was not made, as ${shortfall}; put that right, or give --force`);
    try {
      this.settings = await this.kv.membership.change(next);
    } catch (error) {
      if (codeOf(error) !== 'OUTCOME_UNKNOWN') throw error;
      throw new Error(`the change may yet take effect (${messageOf(error)}): ${RERUN_ADVICE}`);
    }
    await this.refreshFile();
    return true;
  }

  /** A file that stays old still works, so this only warns. */
  async refreshFile(): Promise<void> {
    if (this.hasFileFailed) return;
    const path = await clusterFileOf(this.flags);
    try {
      if (await refreshClusterFile(path, this.kv.cluster))
        remark(`Refreshed ${path} to epoch ${this.kv.cluster.epoch}.`);
    } catch (error) {
      this.hasFileFailed = true;
      remark(`Warning: ${messageOf(error)}`);
    }
  }

  async awaitCaughtUp({ id }: Replica): Promise<void> {
    const deadlineMs = performance.now() + (this.flags.wait ?? DEFAULT_WAIT_MS);
    const progress = new ProgressBar();
    await progress.during(async () => {
      for (let remarkAtMs = 0; ; await sleep(POLL_MS)) {
        const readiness = (await surveyReadiness(this.kv)).byId.get(id);
        if (readiness === undefined) throw new Error(`${id} was removed in the meantime: see "strongkv member list"`);
        const { obstacle, fraction } = readiness;
        if (obstacle === undefined) return;
        if (performance.now() >= deadlineMs) throw new Error(`${id} has not caught up (${obstacle}): ${RERUN_ADVICE}`);
        progress.update(`Waiting for ${id}: ${obstacle}`, fraction);
        if (progress.isShown || performance.now() < remarkAtMs) continue;
        remarkAtMs = performance.now() + REMARK_EVERY_MS;
        remark(`Waiting for ${id}: ${obstacle}`);
      }
    });
  }

  /** A retired replica may be the only one that has the last blocks of its epoch, until a quorum has executed them. */
  async retirementAdvice(id: string): Promise<string> {
    const shortfall = await this.quorumShortfall(this.settings);
    if (shortfall) return `${id} is retired, but keep it running until "strongkv status" shows a quorum: ${shortfall}.`;
    return `${id} is retired, and may be stopped now. Destroy its key, if any copy is left, and hand out the new cluster file.`;
  }

  /** Says why the members of `next` are no quorum. It waits a while for those that are only slow or behind. */
  private async quorumShortfall(next: ClusterSettings): Promise<string | undefined> {
    const needed = next.members.length - next.faults;
    const deadlineMs = performance.now() + (this.flags.timeout ?? DEFAULT_QUORUM_WAIT_MS);
    for (let surveys = 1; ; surveys++) {
      const startMs = performance.now();
      const { byId, disputes } = await surveyReadiness(this.kv);
      const wasSlow = performance.now() - startMs > PROMPT_SURVEY_MS;
      const members = next.members.map((member) => ({ id: member.id, ...this.readinessAs(member, byId) }));
      const { ready, obstacles } = countReady(members, disputes);
      if (ready >= needed) return undefined;
      const mayCatchUp =
        (wasSlow || members.filter(({ isUp }) => isUp).length >= needed) && performance.now() < deadlineMs;
      if (surveys >= SURVEYS_BEFORE_REFUSAL && !mayCatchUp) {
        return `writes would need ${needed} of ${members.length} members, with only ${ready} ready (${obstacles.join('; ')})`;
      }
      await sleep(POLL_MS);
    }
  }

  private readinessAs({ publicKey, address }: Replica, found: ReadonlyMap<string, Readiness>): Readiness {
    const present = this.replicas.find((replica) => replica.publicKey === publicKey && replica.address === address);
    return (present && found.get(present.id)) ?? { isUp: false, obstacle: 'its address changes', fraction: undefined };
  }
}
