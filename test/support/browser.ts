// Debian's Chromium, or whichever is on the PATH.
import { type Browser, chromium, type Page } from 'playwright-core';
import { expect } from 'vitest';
import { defer } from './cleanup.js';
import { PATIENCE_MS } from './cluster.js';

export async function launchBrowser(executablePath: string): Promise<Browser> {
  const browser = await chromium.launch({ executablePath, args: ['--disable-gpu', '--disable-quic'] });
  defer(() => browser.close());
  return browser;
}

/** Its test fails if the page throws, breaks its security policy, or asks another origin for anything. */
export async function openPage(browser: Browser, url: string): Promise<Page> {
  const page = await browser.newPage({ viewport: { width: 1240, height: 900 } });
  const faults: string[] = [];
  page.setDefaultTimeout(PATIENCE_MS);
  page.on('pageerror', ({ message }) => faults.push(message));
  page.on('console', (message) => /Security Policy|Trusted/.test(message.text()) && faults.push(message.text()));
  page.on('request', (request) => new URL(request.url()).origin === new URL(url).origin || faults.push(request.url()));
  defer(async () => {
    await page.close();
    expect(faults).toEqual([]);
  });
  await page.goto(url);
  return page;
}
