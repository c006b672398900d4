// One replica's card.
import type { JSX } from 'preact';
import type { Live, ProcessView, ReplicaView } from '../src/api-types.js';
import { Badge, Hearsay, type Tone } from './components.js';
import { type DevControls, LIE_NAMES, ReplicaButtons } from './dev-controls.js';
import { figure, NONE } from './format.js';

const FAULT_NAMES: Readonly<Record<string, string>> = {
  rebuilding: 'Rebuilding',
  disk: 'Disk hangs',
  'catching-up': 'Catching up',
  'cut-off': 'Cut off',
  clock: 'Bad clock',
  refusing: 'Refusing',
  silent: 'Silent',
  stuck: 'Stuck',
  late: 'Late',
};

function stateOf(replica: ReplicaView, process: ProcessView | undefined): [Tone, string] {
  if (process?.state === 'paused') return ['warn', 'Paused'];
  if (replica.report === null) return ['plain', 'Down'];
  if (replica.isOutvoted) return ['bad', 'Lying'];
  if (replica.isConvicted) return ['bad', 'Proven liar'];
  if (replica.report.hasOtherDigest) return ['bad', 'Other data'];
  return replica.fault ? ['warn', FAULT_NAMES[replica.fault.cause] ?? 'Faulty'] : ['good', 'Up'];
}

export function Replica({
  replica,
  live,
  controls,
}: {
  replica: ReplicaView;
  live: Live;
  controls: DevControls;
}): JSX.Element {
  const { id, address, role, report } = replica;
  const process = live.dev?.processes.find((each) => each.id === id);
  const [tone, state] = stateOf(replica, process);
  const reported = (text: string): JSX.Element | string => (report ? <Hearsay source={id}>{text}</Hearsay> : NONE);
  return (
    <article class={`replica is-${tone}`} aria-label={id}>
      <header>
        <h2>{id}</h2>
        {role !== 'member' && <Badge tone={role === 'sender' ? 'accent' : 'plain'}>{role}</Badge>}
        <span class={`state ${tone}`}>
          <span class="dot" />
          {state}
        </span>
      </header>
      <p class="address">{process?.lie ? `Corrupt: it ${LIE_NAMES[process.lie]}` : address}</p>
      <dl>
        <div>
          <dt>Height</dt>
          <dd>{reported(figure(report?.height))}</dd>
        </div>
        <div>
          <dt>Lag</dt>
          <dd>{figure(report?.lag)}</dd>
        </div>
        <div>
          <dt title="The worst of the last minute">Delay against Δ</dt>
          <dd class={report?.isMarginThin ? 'warn' : undefined}>
            {reported(figure(report?.delayMs))} <small>/ {live.deltaMs} ms</small>
          </dd>
          <dd class={`gauge ${report?.isMarginThin ? 'warn' : 'good'}`} aria-hidden="true">
            <span style={{ width: `${Math.min(100, (100 * (report?.delayMs ?? 0)) / live.deltaMs)}%` }} />
          </dd>
        </div>
      </dl>
      <Answer replica={replica} />
      {process && <ReplicaButtons process={process} controls={controls} />}
    </article>
  );
}

function Answer({ replica: { problem, fault, answer, role } }: { replica: ReplicaView }): JSX.Element {
  if (problem !== null) return <p class="answer problem">{problem.replace(/^./, (first) => first.toUpperCase())}</p>;
  // A liar's answer says more than its fault does.
  if (fault !== null && fault.cause !== 'liar' && !answer?.isFalse) {
    return <p class="answer problem">Fault: {fault.detail}</p>;
  }
  if (answer === null) return <p class="answer problem">{role === 'observer' ? 'Has no vote' : 'No answer to show'}</p>;
  return (
    <p class={`answer ${answer.isFalse ? 'bad' : 'good'}`}>
      <span>{answer.isFalse ? '✕ Its last answer was outvoted' : '✓ Its last answer won the vote'}</span>
      <bdi class="mono" title={answer.text}>
        {answer.text}
      </bdi>
    </p>
  );
}
