// The list of keys, beside the editor of one.
import type { JSX } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import type { Calls, KeyRow } from '../src/api-types.js';
import { call, problemOf } from './api.js';
import { hexOfText } from './bytes.js';
import { Button, Bytes, Panel } from './components.js';
import { confirm } from './confirm.js';
import { Editor, type KeyName } from './editor.js';
import { figure } from './format.js';

type Listed = Calls['list'][1] & { readonly problem?: string };

const TYPING_MS = 120;
const DISCARD = { title: 'Discard your edit?', detail: 'It has not been saved.', verb: 'Discard' };

/** Reads again when `version` changes, but never while a read is under way: a busy store would starve the list. */
function useListing(prefix: string, after: string | undefined, version: string): Listed | undefined {
  const [listed, setListed] = useState<Listed>();
  const [read, setRead] = useState({ version, isUnderWay: true });
  if (!read.isUnderWay && read.version !== version) setRead({ version, isUnderWay: true });
  useEffect(() => {
    let isWanted = true;
    const timer = setTimeout(async () => {
      const answer = await call('list', { prefix: hexOfText(prefix), after }).catch((error: unknown) => {
        return { rows: [], hasMore: false, problem: problemOf(error) };
      });
      if (!isWanted) return;
      setListed(answer);
      setRead({ version: read.version, isUnderWay: false });
    }, TYPING_MS);
    return () => {
      isWanted = false;
      clearTimeout(timer);
    };
  }, [prefix, after, read.version]);
  return listed;
}

export function Keys({ version }: { version: string }): JSX.Element {
  const [{ prefix, cursors }, setPlace] = useState({ prefix: '', cursors: [] as readonly string[] });
  const [open, setOpen] = useState<{ readonly target: KeyName | undefined; readonly serial: number }>();
  const isDirty = useRef(false);
  const opener = useRef<Element | null>(null);
  const listed = useListing(prefix, cursors.at(-1), version);

  const mayLeave = async (): Promise<boolean> => !isDirty.current || confirm(DISCARD);
  const edit = async (target: KeyName | undefined): Promise<void> => {
    if (!(await mayLeave())) return;
    opener.current = document.activeElement;
    setOpen((old) => ({ target, serial: (old?.serial ?? 0) + 1 }));
  };
  const close = async (): Promise<void> => {
    if (!(await mayLeave())) return;
    setOpen(undefined);
    if (opener.current instanceof HTMLElement) opener.current.focus();
  };
  const turnTo = (to: readonly string[]): void => setPlace({ prefix, cursors: to });

  const tools = (
    <div class="actions search">
      <input
        type="search"
        aria-label="Prefix"
        placeholder="Search by prefix"
        spellcheck={false}
        value={prefix}
        onInput={({ currentTarget }) => setPlace({ prefix: currentTarget.value, cursors: [] })}
      />
      <Button kind="primary" onPress={() => edit(undefined)}>
        New key
      </Button>
    </div>
  );
  return (
    <Panel title="Keys" aside={tools}>
      <div class={open ? 'keys split' : 'keys'}>
        <div>
          {listed?.rows.length ? (
            <Rows rows={listed.rows} openId={open?.target?.id} onOpen={edit} />
          ) : (
            <p class="empty">
              {listed ? (listed.problem ?? (prefix ? 'No key has that prefix.' : 'No keys yet.')) : 'Reading…'}
            </p>
          )}
          {(listed?.hasMore || cursors.length > 0) && (
            <nav class="actions pager" aria-label="Pages of keys">
              <Button isOff={cursors.length === 0} onPress={() => turnTo(cursors.slice(0, -1))}>
                Previous
              </Button>
              <Button
                isOff={!listed?.hasMore}
                onPress={() => turnTo([...new Set([...cursors, listed?.rows.at(-1)?.id ?? ''])])}
              >
                Next
              </Button>
            </nav>
          )}
        </div>
        {open && <Editor key={open.serial} target={open.target} prefix={prefix} isDirty={isDirty} onClose={close} />}
      </div>
    </Panel>
  );
}

interface RowsProps {
  readonly rows: readonly KeyRow[];
  readonly openId: string | undefined;
  onOpen(row: KeyRow): void;
}

function Rows({ rows, openId, onOpen }: RowsProps): JSX.Element {
  return (
    <table>
      <thead>
        <tr>
          <th>Key</th>
          <th>Value</th>
          <th class="number roomy">Revision</th>
        </tr>
      </thead>
      <tbody>
        {rows.map((row) => (
          <tr key={row.id} class={row.id === openId ? 'open' : undefined}>
            <th scope="row">
              <button type="button" class="link" onClick={() => onOpen(row)}>
                <Bytes shown={row.key} />
              </button>
            </th>
            <td>
              <Bytes shown={row.value} />
            </td>
            <td class="number roomy muted">{figure(row.modRevision)}</td>
          </tr>
        ))}
      </tbody>
    </table>
  );
}
