// Evidence against liars, and changes of sender.
import type { JSX } from 'preact';
import type { Live, ViewChangeView } from '../src/api-types.js';
import { Hearsay, Panel } from './components.js';
import { figure, listOf, timeOfDay } from './format.js';

const SHOWN_VIEW_CHANGES = 4;
const CAUSES = new Map([
  ['timeout', 'requests waited too long'],
  ['link lost', 'the link to it was lost'],
  ['two blocks', 'it signed two blocks'],
  ['resigned', 'it stepped down, as its disk was slow'],
  ['invalid block', 'its block was invalid'],
  ['restarted', 'a restart barred voting'],
]);

export function Evidence({ live: { convictions, falseAnswers } }: { live: Live }): JSX.Element {
  return (
    <Panel title="Evidence">
      {convictions.length + falseAnswers.length === 0 && <p class="empty">No replica has been caught lying.</p>}
      <ul class="events">
        {falseAnswers.map(({ id, height, lie, truth, backers }) => (
          <li key={id}>
            <b>{id} signed a false answer</b> <span class="muted">at height {figure(height)}</span>
            <dl class="contrast">
              <dt>It said</dt>
              <dd class="bad">
                <bdi>{lie}</bdi>
              </dd>
              <dt>{backers} others</dt>
              <dd class="good">
                <bdi>{truth}</bdi>
              </dd>
            </dl>
          </li>
        ))}
        {convictions.map(({ id, height, hashes }) => (
          <li key={`${id} convicted`}>
            <b>{id} signed two blocks</b> <span class="muted">at height {figure(height)}</span>
            <dl class="contrast">
              <dt>One</dt>
              <dd class="bad">{hashes[0].slice(0, 20)}</dd>
              <dt>The other</dt>
              <dd class="bad">{hashes[1].slice(0, 20)}</dd>
            </dl>
            <p class="muted">
              It counts as a liar until it is replaced. <code>strongkv evidence export</code> saves the proof.
            </p>
          </li>
        ))}
      </ul>
    </Panel>
  );
}

export function ViewChanges({ live: { viewChanges } }: { live: Live }): JSX.Element {
  return (
    <Panel title="View changes">
      {viewChanges.length === 0 && <p class="empty">No sender has been replaced lately.</p>}
      <ul class="events">
        {viewChanges.slice(0, SHOWN_VIEW_CHANGES).map((change) => (
          <ViewChange key={`${change.epoch} ${change.view}`} change={change} />
        ))}
      </ul>
    </Panel>
  );
}

function ViewChange({ change }: { change: ViewChangeView }): JSX.Element {
  const { view, oldSender, newSender, complainers, hearsay } = change;
  return (
    <li>
      {hearsay && (
        <span class="when">
          <Hearsay source={hearsay.source}>{timeOfDay(hearsay.timeMs)}</Hearsay>
        </span>
      )}
      <b>
        {oldSender} → {newSender}
      </b>{' '}
      <span class="muted">view {view}</span>
      <p class="muted">
        {listOf(complainers)} complained
        {hearsay?.cause && (
          <>
            : <Hearsay source={hearsay.source}>{CAUSES.get(hearsay.cause) ?? `“${hearsay.cause}”`}</Hearsay>
          </>
        )}
      </p>
    </li>
  );
}
