import type { JSX } from 'preact';
import type { Live } from '../src/api-types.js';
import { useLive } from './api.js';
import { Blocks } from './blocks.js';
import { Charts } from './charts.js';
import { Badge, Button } from './components.js';
import { DevBar, useDevControls } from './dev-controls.js';
import { Evidence, ViewChanges } from './events.js';
import { Health } from './health.js';
import { Keys } from './keys.js';
import { Replica } from './replica.js';

export function App(): JSX.Element {
  const { live, problem, refresh } = useLive();
  return (
    <>
      <header class="top">
        <img src="icon.svg" alt="" width="26" height="26" />
        <span class="name">strongkv</span>
        {live?.dev && <Badge tone="accent">dev</Badge>}
        {live && (
          <span class="facts">
            cluster <span class="mono">{live.clusterId.slice(0, 8)}</span> · epoch {live.epoch} · Δ = {live.deltaMs} ms
          </span>
        )}
      </header>
      {problem && (
        <p class="notice bad" role="alert">
          {problem}
        </p>
      )}
      {live && <Cluster live={live} isStale={problem !== undefined} refresh={refresh} />}
      {!live && !problem && <p class="empty">Asking the replicas…</p>}
    </>
  );
}

function Cluster({ live, isStale, refresh }: { live: Live; isStale: boolean; refresh(): Promise<void> }): JSX.Element {
  const controls = useDevControls(refresh);
  return (
    <main class={isStale ? 'stale' : undefined}>
      <Health live={live} />
      {live.dev && <DevBar dev={live.dev} controls={controls} />}
      <section class="replicas" aria-label="Replicas">
        {live.replicas.map((replica) => (
          <Replica key={replica.id} replica={replica} live={live} controls={controls} />
        ))}
      </section>
      <Charts live={live} />
      <div class="activity">
        <Blocks live={live} />
        <div class="stack">
          <Evidence live={live} />
          <ViewChanges live={live} />
        </div>
      </div>
      <Keys version={`${live.revision} ${live.canCommit}`} />
      {controls.problem && (
        <div class="toast" role="alert">
          <p>{controls.problem}</p>
          <Button onPress={controls.dismiss}>Close</Button>
        </div>
      )}
    </main>
  );
}
