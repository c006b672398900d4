// Package target finds the store that the tests run against. The TypeScript side starts it.
package target

import (
	"context"
	"os"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
)

// Patience only ends a hung test.
const Patience = 4 * time.Minute

// Setting gives an environment variable that the test cannot do without.
func Setting(t testing.TB, name string) string {
	t.Helper()
	value := os.Getenv(name)
	if value == "" {
		t.Fatalf("%s is not set: run this through `npm run conformance`", name)
	}
	return value
}

// Config points a client at the store.
func Config(t testing.TB) clientv3.Config {
	return clientv3.Config{Endpoints: []string{Setting(t, "STORE_URL")}, DialTimeout: time.Minute, Logger: zap.NewNop()}
}

// Context ends with the test, or when Patience runs out.
func Context(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(context.Background(), Patience)
	t.Cleanup(cancel)
	return ctx
}
