import { test } from 'vitest';
import { expectGoTestsToPass } from './support/go-tests.js';
import { withStore } from './support/with-store.js';

// The suite waits for progress notices, which come every ten minutes by default.
withStore({ progressInterval: '1s' }, (store) => {
  test('the storage tests that k8s.io/apiserver exports', () =>
    expectGoTestsToPass('storage', { STORE_URL: store().urls.join() }));
});
