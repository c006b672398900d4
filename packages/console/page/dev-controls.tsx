// The buttons of `strongkv dev`.
import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { type Action, LIES, type Lie, type Live, type LoadLevel, type ProcessView } from '../src/api-types.js';
import { call, problemOf } from './api.js';
import { Button, Choice } from './components.js';
import { confirm } from './confirm.js';
import { count, figure } from './format.js';

export const LIE_NAMES: Record<Lie, string> = {
  'lie-to-clients': 'forges its answers',
  equivocate: 'signs two blocks at once',
  censor: 'censors writes',
  silent: 'says nothing',
};
const LOADS = [
  ['off', 'Off'],
  ['light', 'Light'],
  ['heavy', 'Heavy'],
] as const;

export interface DevControls {
  readonly lie: Lie;
  /** The replicas for which an action is under way. */
  readonly busy: readonly string[];
  readonly problem: string | undefined;
  chooseLie(lie: Lie): void;
  control(id: string, action: Action): void;
  corrupt(id: string): void;
  setLoad(level: LoadLevel): void;
  dismiss(): void;
}

export function useDevControls(refresh: () => Promise<void>): DevControls {
  const [lie, chooseLie] = useState<Lie>('lie-to-clients');
  const [busy, setBusy] = useState<readonly string[]>([]);
  const [problem, setProblem] = useState<string>();
  const run = async (subject: string, action: Promise<unknown>): Promise<void> => {
    setProblem(undefined);
    setBusy((old) => [...old, subject]);
    await action.catch((error: unknown) => setProblem(problemOf(error)));
    await refresh();
    setBusy((old) => old.filter((each) => each !== subject));
  };
  return {
    ...{ lie, busy, problem, chooseLie },
    control: (id, action) => run(id, call('control', { id, action })),
    async corrupt(id) {
      const detail =
        'Your data stays safe, but the others keep the proof for good, and count it as a liar from then on.';
      const question = { title: `Make ${id} sign two blocks?`, detail, verb: 'Corrupt' };
      if (lie !== 'equivocate' || (await confirm(question))) await run(id, call('corrupt', { id, lie }));
    },
    setLoad: (level) => run('', call('load', { level })),
    dismiss: () => setProblem(undefined),
  };
}

export function DevBar({
  dev: { load, processes },
  controls,
}: {
  dev: NonNullable<Live['dev']>;
  controls: DevControls;
}): JSX.Element {
  const faulty = processes.filter(({ state, lie }) => state !== 'running' || lie);
  const heal = (): void => {
    for (const { id, state, lie } of faulty) controls.control(id, state === 'paused' && !lie ? 'resume' : 'restart');
  };
  return (
    <section class="dev-bar" aria-label="Faults and load">
      <div class="field">
        Load
        <Choice label="Load" options={LOADS} value={load.level} onChoose={controls.setLoad} />
      </div>
      <label class="field">
        A corrupt replica
        <select value={controls.lie} onChange={({ currentTarget }) => controls.chooseLie(currentTarget.value as Lie)}>
          {LIES.map((lie) => (
            <option key={lie} value={lie}>
              {LIE_NAMES[lie]}
            </option>
          ))}
        </select>
      </label>
      <p class="load-result">
        {load.checked === 0 ? (
          'Press Corrupt on a replica, and watch the others outvote it.'
        ) : (
          <>
            {count(load.checked, 'write')} read back,{' '}
            <b class={load.wrong ? 'bad' : 'good'}>{figure(load.wrong)} wrong</b>
          </>
        )}
      </p>
      <Button isOff={faulty.length === 0 || controls.busy.length > 0} onPress={heal}>
        Heal all
      </Button>
    </section>
  );
}

export function ReplicaButtons({
  process: { id, state },
  controls,
}: {
  process: ProcessView;
  controls: DevControls;
}): JSX.Element {
  const button = (name: string, onPress: () => void, isOff = false): JSX.Element => (
    <Button label={`${name} ${id}`} isOff={isOff || controls.busy.includes(id)} onPress={onPress}>
      {name}
    </Button>
  );
  const act = (action: Action) => (): void => controls.control(id, action);
  return (
    <footer>
      {state === 'paused' ? button('Resume', act('resume')) : button('Pause', act('pause'), state === 'stopped')}
      {button('Kill', act('kill'), state === 'stopped')}
      {button(state === 'stopped' ? 'Start' : 'Restart', act('restart'))}
      {button('Corrupt', () => controls.corrupt(id))}
    </footer>
  );
}
