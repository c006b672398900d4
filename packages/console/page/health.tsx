// The top of the page: how the cluster is, in one sentence.
import type { JSX } from 'preact';
import type { Live, ReplicaView } from '../src/api-types.js';
import type { Tone } from './components.js';
import { figure, listOf } from './format.js';

function headlineOf({ replicas, canCommit, disputes, quorum, tolerance }: Live): [Tone, string] {
  const members = replicas.filter(({ role }) => role !== 'observer');
  const named = (holds: (replica: ReplicaView) => unknown, one: string, many: string): string | undefined => {
    const ids = members.filter(holds).map(({ id }) => id);
    return ids.length === 0 ? undefined : `${listOf(ids)} ${ids.length === 1 ? one : many}`;
  };
  if (!canCommit) return ['bad', `Writes have stopped: they need ${quorum} of ${members.length} replicas`];
  if (tolerance.moreFaults < 0) return ['bad', 'Too many replicas are faulty'];
  const fault =
    named(({ isOutvoted }) => isOutvoted, 'is lying, and is outvoted', 'are lying, and are outvoted') ??
    named(({ report }) => !report, 'is down, and the store goes on', 'are down, and the store goes on') ??
    named(({ isConvicted }) => isConvicted, 'was caught signing two blocks', 'were caught signing two blocks') ??
    named(({ report }) => report?.hasOtherDigest, 'reports different data', 'report different data') ??
    named(({ fault }) => fault, 'is up, but counts as a fault', 'are up, but count as faults');
  if (fault) return ['warn', fault];
  if (disputes[0]) return ['warn', `${listOf([...disputes[0].between])} do not work together`];
  return ['good', members.length === 1 ? 'The one replica is up' : `All ${members.length} replicas are up`];
}

export function Health({ live }: { live: Live }): JSX.Element {
  const [tone, headline] = headlineOf(live);
  return (
    <section class="health" aria-label="Health">
      <div role="status">
        <h1>
          <span class={`dot ${tone}`} />
          {headline}
        </h1>
        <p>{live.tolerance.text.join(' ')}</p>
        {live.disputes.map(({ detail }) => (
          <p key={detail}>{detail}. One of the two counts as a fault.</p>
        ))}
      </div>
      <dl>
        <div>
          <dt>Faults to spare</dt>
          <dd>
            {Math.max(0, live.tolerance.moreFaults)} <small>of {live.faults}</small>
          </dd>
        </div>
        <div>
          <dt>Height</dt>
          <dd>{figure(live.height)}</dd>
        </div>
        <div>
          <dt>Revision</dt>
          <dd>{figure(live.revision)}</dd>
        </div>
      </dl>
    </section>
  );
}
