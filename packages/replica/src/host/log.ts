import { type Cluster, clusterInEpoch, settingsOf, settingsToJson, toHex } from '@strongkv/wire';
import type { Logger } from 'pino';
import { hashOf, heightOf } from '../consensus/hard-state.js';
import type { NodeReport } from '../node/ports.js';

export { createLogger } from '@strongkv/system';

const THROTTLED_LINES_PER_SECOND = 20;

export function throttled(write: (fields: object, message: string) => void): typeof write {
  let second = 0;
  let lines = 0;
  let dropped = 0;
  return (fields, message) => {
    const now = Math.floor(performance.now() / 1000);
    lines = now === second ? lines + 1 : 1;
    second = now;
    if (lines > THROTTLED_LINES_PER_SECOND) dropped++;
    else {
      write(dropped > 0 ? { ...fields, linesDropped: dropped } : fields, message);
      dropped = 0;
    }
  };
}

export function logReport(log: Logger, cluster: Cluster, report: NodeReport): void {
  const idAt = (index: number): string | undefined => cluster.members[index % cluster.members.length]?.id;
  switch (report.type) {
    case 'view':
      return log.info({ view: report.view, sender: idAt(report.view) }, 'entered a view');
    case 'epoch':
      return log.info({ epoch: cluster.epoch, settings: settingsToJson(settingsOf(cluster)) }, 'entered an epoch');
    case 'complained':
      return log.warn(
        { view: report.view, sender: idAt(report.view), cause: report.cause },
        'complained of the sender',
      );
    case 'refused':
      return log.warn({ height: report.height, sender: idAt(report.view), flaw: report.reason }, 'refused a block');
    case 'evidence': {
      const { first, second } = report.evidence;
      const hashes = [first, second].map(({ statement }) => toHex(statement.hash));
      const { kind, instance } = first.statement;
      return log.error({ liar: report.accused.id, kind, instance, hashes }, 'a replica signed two blocks');
    }
    case 'conflict': {
      const { statement, signatures } = report.commits[1].certificate;
      const { members } = clusterInEpoch(cluster, statement.instance.epoch);
      const signers = signatures.map(({ signer }) => members[signer]?.id);
      const hashes = report.commits.map((commit) => toHex(hashOf(commit)));
      const fields = { instance: statement.instance, signers, hashes };
      return log.error(fields, 'the keys of a finished epoch signed a false block: refresh every cluster file');
    }
    case 'misled': {
      const fields = { epoch: report.epoch, fromHeight: report.fromHeight };
      return log.warn(fields, 'setting a false history aside, to rejoin from the cluster file');
    }
    case 'executed':
      return log.debug({ height: heightOf(report.commit), requests: report.requests }, 'executed a block');
    case 'snapshot':
    case 'transfer': {
      const fields = { height: report.height, bytes: report.bytes, tookMs: Math.round(report.tookMs) };
      return log.info(fields, report.type === 'snapshot' ? 'made a snapshot' : 'fetched a snapshot');
    }
    case 'checkpoint':
      return log.info({ height: report.height }, 'kept a certified checkpoint');
    case 'damaged':
      return log.error({ problem: report.problem }, 'the state is damaged, and is being repaired');
    case 'lost':
      return log.error({ height: report.height }, 'the kept snapshot is damaged or gone, and is being replaced');
    case 'rebuilt':
      return log.info({ height: report.height }, 'rebuilt the state');
    case 'locked':
      return;
  }
}
