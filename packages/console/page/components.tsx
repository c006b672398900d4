// Small pieces that several panels use.
import type { ComponentChildren, JSX } from 'preact';
import { useId } from 'preact/hooks';
import type { DisplayBytes } from '../src/api-types.js';

export type Tone = 'good' | 'warn' | 'bad' | 'plain' | 'accent';

interface PanelProps {
  readonly title: string;
  readonly aside?: ComponentChildren;
  readonly children: ComponentChildren;
}

export function Panel({ title, aside, children }: PanelProps): JSX.Element {
  const id = useId();
  return (
    <section class="panel" aria-labelledby={id}>
      <header>
        <h2 id={id}>{title}</h2>
        {aside}
      </header>
      {children}
    </section>
  );
}

export function Badge({ tone, children }: { tone: Tone; children: ComponentChildren }): JSX.Element {
  return <span class={`badge ${tone}`}>{children}</span>;
}

/** Marks what one replica reports, with no signature to back it. */
export function Hearsay({ source, children }: { source: string; children: ComponentChildren }): JSX.Element {
  return (
    <span class="hearsay" title={`Only the word of ${source}`}>
      {children}
    </span>
  );
}

export function Bytes({ shown: { text, isBinary, size } }: { shown: DisplayBytes }): JSX.Element {
  if (size === 0) return <span class="muted">empty</span>;
  return (
    <>
      {isBinary && (
        <>
          <Badge tone="plain">hex</Badge>{' '}
        </>
      )}
      <bdi class="mono">{text}</bdi>
    </>
  );
}

interface ButtonProps {
  readonly kind?: 'primary' | 'danger';
  readonly label?: string;
  readonly isOff?: boolean;
  readonly children: ComponentChildren;
  onPress(): void;
}

/** Never `disabled`, which would throw the keyboard's focus away while an action runs. */
export function Button({ kind, label, isOff = false, children, onPress }: ButtonProps): JSX.Element {
  return (
    <button type="button" class={kind} aria-label={label} aria-disabled={isOff} onClick={() => isOff || onPress()}>
      {children}
    </button>
  );
}

interface ChoiceProps<Value> {
  readonly label: string;
  readonly options: readonly (readonly [Value, string])[];
  readonly value: Value;
  onChoose(value: Value): void;
}

export function Choice<Value extends string>({ label, options, value, onChoose }: ChoiceProps<Value>): JSX.Element {
  return (
    <fieldset class="choice" aria-label={label}>
      {options.map(([option, name]) => (
        <button type="button" key={option} aria-pressed={option === value} onClick={() => onChoose(option)}>
          {name}
        </button>
      ))}
    </fieldset>
  );
}
