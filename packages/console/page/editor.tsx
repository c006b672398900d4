import type { JSX, RefObject } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import type { History, KeyRow } from '../src/api-types.js';
import { hexOfText } from './bytes.js';
import { Button, Bytes, Choice } from './components.js';
import { confirm } from './confirm.js';
import { useEditing } from './editing.js';
import { count, figure } from './format.js';

export type KeyName = Pick<KeyRow, 'id' | 'key'>;

interface EditorProps {
  /** Undefined for a new key. */
  readonly target: KeyName | undefined;
  readonly prefix: string;
  readonly isDirty: RefObject<boolean>;
  onClose(): void;
}

const MODES = [
  ['text', 'Text'],
  ['hex', 'Hex'],
] as const;
const DELETE = { title: 'Delete this key?', detail: 'It goes for every client of the store.', verb: 'Delete' };

export function Editor({ target, prefix, isDirty, onClose }: EditorProps): JSX.Element {
  const editing = useEditing(target === undefined);
  const { stored, history, draft, note } = editing;
  const [name, setName] = useState(prefix);
  const frame = useRef<HTMLElement>(null);
  const key = target?.id ?? hexOfText(name);
  const isLocked = editing.isBusy || stored === undefined;
  isDirty.current = editing.isEdited;

  // The editor is made anew for each key, so this runs once.
  useEffect(() => {
    frame.current?.querySelector<HTMLElement>('input, textarea')?.focus();
    if (target) editing.open(target.id);
    return () => {
      isDirty.current = false;
    };
  }, []);

  const onKeyDown = (event: KeyboardEvent): void => {
    const isSave = event.key === 'Enter' && (event.ctrlKey || event.metaKey);
    if (!isSave && event.key !== 'Escape') return;
    // Or the same Escape would also close the dialog that it opens.
    event.preventDefault();
    if (!isSave) onClose();
    else if (!isLocked) editing.save(key);
  };
  const rename = (text: string): void => {
    setName(text);
    editing.rename();
  };
  return (
    <section class="editor" aria-label="Editor" ref={frame} onKeyDown={onKeyDown}>
      <header>
        {target ? (
          <h3>
            <Bytes shown={target.key} />
          </h3>
        ) : (
          <input
            class="mono"
            aria-label="Key"
            placeholder="Key"
            spellcheck={false}
            readOnly={isLocked}
            value={name}
            onInput={({ currentTarget }) => rename(currentTarget.value)}
          />
        )}
        <Choice
          label="Edit as"
          options={MODES}
          value={draft.mode}
          onChoose={(mode) => isLocked || editing.switchMode(mode)}
        />
      </header>
      <textarea
        class="mono"
        aria-label="Value"
        rows={5}
        spellcheck={false}
        readOnly={isLocked}
        value={draft.content}
        onInput={({ currentTarget }) => editing.type(currentTarget.value)}
      />
      <div class="actions">
        <Button kind="primary" isOff={isLocked} onPress={() => editing.save(key)}>
          Save
        </Button>
        <Button
          kind="danger"
          isOff={isLocked || !stored}
          onPress={async () => (await confirm(DELETE)) && editing.remove(key)}
        >
          Delete
        </Button>
        <Button onPress={onClose}>Close</Button>
        {stored && (
          <span class="muted">
            {count(stored.valueHex.length / 2, 'byte')}
            {stored.lease && `, lease ${stored.lease}`}
          </span>
        )}
      </div>
      <div role="status">{note && <p class={`notice ${note[0]}`}>{note[1]}</p>}</div>
      {history && <Versions history={history} onOlder={() => isLocked || editing.showOlder(key)} />}
    </section>
  );
}

function Versions({ history: { versions, end }, onOlder }: { history: History; onOlder(): void }): JSX.Element {
  return (
    <>
      <h4>History</h4>
      <ol class="versions" aria-label="History">
        {versions.map(({ version, modRevision, value }) => (
          <li key={modRevision}>
            <span class="muted">
              v{version} · revision {figure(modRevision)}
            </span>
            <span>
              <Bytes shown={value} />
            </span>
          </li>
        ))}
      </ol>
      {end === 'more' && <Button onPress={onOlder}>Older</Button>}
      {end === 'compacted' && <p class="muted">Older versions have been compacted.</p>}
    </>
  );
}
