import type { JSX } from 'preact';
import type { Live } from '../src/api-types.js';
import { useLive } from './api.js';
import { Blocks } from './blocks.js';
import { Charts } from './charts.js';
import { Evidence, ViewChanges } from './events.js';
import { Keys } from './keys.js';
import { Badge, Button } from './parts.js';
import { PlayBar, usePlay } from './play.js';
import { Replica } from './replica.js';
import { Verdict } from './verdict.js';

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
  const play = usePlay(refresh);
  return (
    <main class={isStale ? 'stale' : undefined}>
      <Verdict live={live} />
      {live.dev && <PlayBar dev={live.dev} play={play} />}
      <section class="replicas" aria-label="Replicas">
        {live.replicas.map((replica) => (
          <Replica key={replica.id} replica={replica} live={live} play={play} />
        ))}
      </section>
      <Charts live={live} />
      <div class="ledger">
        <Blocks live={live} />
        <div class="stack">
          <Evidence live={live} />
          <ViewChanges live={live} />
        </div>
      </div>
      <Keys stamp={`${live.revision} ${live.canCommit}`} />
      {play.problem && (
        <div class="toast" role="alert">
          <p>{play.problem}</p>
          <Button onPress={play.dismiss}>Close</Button>
        </div>
      )}
    </main>
  );
}
