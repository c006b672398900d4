// The faults that a page may cause under `strongkv dev`. None of them, in any mix, can fork the log or lose a write.
import type { StoreClient } from '@strongkv/client';
import { liarsUnderAnyDelay, plural } from '@strongkv/wire';
import type { Action, Lie, ProcessView } from './api-types.js';
import { HttpError } from './http-error.js';

/** Whoever runs the replicas' processes. */
export interface Supervisor {
  readonly processes: readonly ProcessView[];
  kill(id: string): Promise<void>;
  pause(id: string): void;
  resume(id: string): void;
  /** Also starts a replica that has stopped. It is honest unless a lie is given. */
  restart(id: string, lie?: Lie): Promise<void>;
}

export class FaultControls {
  /** Evidence against these may exist, though nobody has reported it yet. */
  private readonly equivocators = new Set<string>();
  private queue: Promise<unknown> = Promise.resolve();

  constructor(readonly supervisor: Supervisor) {}

  control(id: string, action: Action): Promise<void> {
    return this.enqueue(id, () => this.supervisor[action](id));
  }

  corrupt(kv: StoreClient, id: string, lie: Lie): Promise<void> {
    return this.enqueue(id, async () => {
      const liars = this.supervisor.processes.filter((each) => each.lie && each.id !== id).map((each) => each.id);
      const { faults } = kv.cluster;
      if (liars.length >= faults) {
        const remedy = faults === 0 ? 'run dev with 4 replicas' : `restart ${liars.join(' or ')} first`;
        throw new HttpError(409, `this cluster can outvote ${plural(faults, 'liar')}, and no more: ${remedy}`);
      }
      if (lie === 'equivocate') await this.admitEquivocator(kv, id);
      await this.supervisor.restart(id, lie);
    });
  }

  /**
   * Of the lies, only this one signs what an honest replica would not. A page can make any replica late, so it needs
   * the promise that holds under any delay. Evidence is kept for good, so earlier convictions count too.
   */
  private async admitEquivocator(kv: StoreClient, id: string): Promise<void> {
    const most = liarsUnderAnyDelay({ members: kv.cluster.members.length, faults: kv.cluster.faults });
    if (most === 0) {
      const remedy = 'choose another lie, or run dev with 4 replicas';
      throw new HttpError(409, `with a pause beside it, that lie could split this cluster for good: ${remedy}`);
    }
    const convicted = (await kv.evidence()).accusations.map(({ accused }) => accused.id);
    const others = [...new Set([...convicted, ...this.equivocators])].filter((other) => other !== id);
    if (others.length >= most) {
      throw new HttpError(409, `evidence is kept for good, so only ${others.join(' or ')} may tell that lie again`);
    }
    this.equivocators.add(id);
  }

  /** One at a time, so that two pages cannot each add the last liar that is allowed. */
  private enqueue(id: string, act: () => void | Promise<void>): Promise<void> {
    if (!this.supervisor.processes.some((each) => each.id === id)) {
      throw new HttpError(404, 'this dev command runs no replica of that name');
    }
    const done = this.queue.then(act);
    this.queue = done.catch(() => {});
    return done;
  }
}
