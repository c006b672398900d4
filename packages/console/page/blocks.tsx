import type { JSX } from 'preact';
import type { BlockView, Live } from '../src/api-types.js';
import { Badge, Hearsay, Panel } from './components.js';
import { figure, listOf, NONE, timeOfDay } from './format.js';

export function Blocks({ live }: { live: Live }): JSX.Element {
  const members = live.replicas.filter(({ role }) => role !== 'observer').map(({ id }) => id);
  const aside = (
    <p class="aside">
      Signatures checked; <span class="hearsay">dotted</span> is one replica’s word
    </p>
  );
  return (
    <Panel title="Recent blocks" aside={aside}>
      {live.blocks.length === 0 ? (
        <p class="empty">None yet. A cluster makes blocks only when it has work.</p>
      ) : (
        <table class="blocks">
          <thead>
            <tr>
              <th>Height</th>
              <th class="wide">Hash</th>
              <th class="wide">Time</th>
              <th class="roomy">Sender</th>
              <th>Signers</th>
              <th>Ending</th>
              <th class="number roomy">Requests</th>
            </tr>
          </thead>
          <tbody>
            {live.blocks.map((block) => (
              <Row key={block.height} block={block} members={members} />
            ))}
          </tbody>
        </table>
      )}
    </Panel>
  );
}

function Row({ block, members }: { block: BlockView; members: readonly string[] }): JSX.Element {
  const { height, hash, timeMs, sender, signers, ending, hearsay } = block;
  // A signer may have left the cluster since.
  const ids = [...new Set([...members, ...signers])];
  return (
    <tr>
      <th scope="row">{figure(height)}</th>
      <td class="wide mono muted" title={hash}>
        {hash.slice(0, 8)}
      </td>
      <td class="wide muted">{timeOfDay(timeMs)}</td>
      <td class="roomy">{sender}</td>
      <td>
        <span class="signers" role="img" aria-label={listOf(signers)}>
          {ids.map((id) => (
            <span key={id} class={signers.includes(id) ? 'signed' : undefined} title={id}>
              {/\d{1,2}$/.exec(id)?.[0] ?? id[0]}
            </span>
          ))}
        </span>
      </td>
      <td>
        {ending === 'early' && <Badge tone="good">stopped early</Badge>}
        {ending === 'full' && <Badge tone="warn">all phases</Badge>}
        {ending === null && <span title="The replicas have restarted since">{NONE}</span>}
      </td>
      <td class="number roomy">
        {hearsay ? <Hearsay source={hearsay.source}>{figure(hearsay.requests)}</Hearsay> : NONE}
      </td>
    </tr>
  );
}
