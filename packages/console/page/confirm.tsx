import { render } from 'preact';

export interface Question {
  readonly title: string;
  readonly detail: string;
  /** What the button that goes ahead says. */
  readonly verb: string;
}

/** The browser's own dialog element traps the focus, gives it back, and closes on Escape. */
export function confirm({ title, detail, verb }: Question): Promise<boolean> {
  const dialog = document.body.appendChild(document.createElement('dialog'));
  dialog.ariaLabel = title;
  render(
    <>
      <h2>{title}</h2>
      <p>{detail}</p>
      <div class="actions">
        <button type="button" onClick={() => dialog.close()}>
          Cancel
        </button>
        <button type="button" class="primary" onClick={() => dialog.close('yes')}>
          {verb}
        </button>
      </div>
    </>,
    dialog,
  );
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener('close', () => {
      dialog.remove();
      resolve(dialog.returnValue === 'yes');
    });
  });
}
