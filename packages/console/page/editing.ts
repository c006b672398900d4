// The state of the editor. Every write names the revision that the user has been shown, and fails on any other.
import { useState } from 'preact/hooks';
import type { History, StoredValue } from '../src/api-types.js';
import { call, problemOf } from './api.js';
import { type Draft, draftOf, editableText, hexDraft, hexOfDraft } from './bytes.js';
import type { Tone } from './components.js';

const CHANGED =
  'Nothing was done: the key has been changed. Its value is now first in the history. Try again to go on.';
const GONE = 'Nothing was done: the key has been deleted. Save again to create it.';

interface State {
  /** Undefined until it has been read, and null if the key is absent. */
  readonly stored: StoredValue | null | undefined;
  readonly history: History | undefined;
  readonly draft: Draft;
  readonly isEdited: boolean;
  readonly isBusy: boolean;
  readonly note: readonly [Tone, string] | undefined;
}

export interface Editing extends State {
  open(key: string): void;
  /** Forgets what was read of another key. */
  rename(): void;
  type(content: string): void;
  switchMode(mode: Draft['mode']): void;
  save(key: string): void;
  remove(key: string): void;
  showOlder(key: string): void;
}

async function read(key: string): Promise<Pick<State, 'history'> & { stored: StoredValue | null }> {
  const { stored } = await call('get', { key });
  return { stored, history: stored ? await call('history', { key, revision: stored.modRevision }) : undefined };
}

async function afterConflict(key: string): Promise<Partial<State>> {
  const found = await read(key);
  return { ...found, note: ['warn', found.stored ? CHANGED : GONE] };
}

export function useEditing(isNew: boolean): Editing {
  const [state, setState] = useState<State>({
    ...{ stored: isNew ? null : undefined, history: undefined, draft: draftOf('') },
    ...{ isEdited: false, isBusy: false, note: undefined },
  });
  const { stored, history, draft } = state;
  const update = (change: Partial<State>): void => setState((old) => ({ ...old, ...change }));
  const run = async (action: () => Promise<Partial<State>>): Promise<void> => {
    update({ isBusy: true, note: undefined });
    const change = await action().catch((error: unknown): Partial<State> => ({ note: ['bad', problemOf(error)] }));
    update({ ...change, isBusy: false });
  };
  const modRevision = stored?.modRevision ?? 0;
  return {
    ...state,
    open: (key) => run(() => read(key).then((found) => ({ ...found, draft: draftOf(found.stored?.valueHex ?? '') }))),
    rename: () => update({ stored: null, history: undefined, note: undefined }),
    type: (content) => update({ draft: { ...draft, content }, isEdited: true, note: undefined }),
    switchMode: (mode) =>
      run(async () => {
        const hex = hexOfDraft(draft);
        if (mode === 'hex') return { draft: hexDraft(hex) };
        if (editableText(hex) !== undefined) return { draft: draftOf(hex) };
        throw new Error('a text box would not keep these bytes as they are, so edit them in hex');
      }),
    save: (key) =>
      run(async () => {
        const valueHex = hexOfDraft(draft);
        const { revision } = await call('put', { key, modRevision, value: valueHex });
        if (revision === null) return afterConflict(key);
        // Not read again, which could take in a later change that the user has not seen.
        const saved = { valueHex, modRevision: revision, lease: stored?.lease ?? null };
        const history = await call('history', { key, revision }).catch(() => undefined);
        return { stored: saved, history, isEdited: false, note: ['good', `Saved at revision ${revision}.`] };
      }),
    remove: (key) =>
      run(async () => {
        const { revision } = await call('delete', { key, modRevision });
        if (revision === null) return afterConflict(key);
        return {
          stored: null,
          isEdited: false,
          note: ['good', `Deleted at revision ${revision}. Save brings it back.`],
        };
      }),
    showOlder: (key) =>
      run(async () => {
        const shown = history?.versions ?? [];
        const older = await call('history', { key, revision: (shown.at(-1)?.modRevision ?? 0) - 1 });
        return { history: { ...older, versions: [...shown, ...older.versions] } };
      }),
  };
}
