// Package storage runs the storage tests that k8s.io/apiserver exports, over its own etcd3 storage.
package storage

import (
	"context"
	"crypto/rand"
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"
	"k8s.io/apiserver/pkg/features"
	"k8s.io/apiserver/pkg/storage"
	"k8s.io/apiserver/pkg/storage/etcd3"
	etcdfeature "k8s.io/apiserver/pkg/storage/feature"
	suite "k8s.io/apiserver/pkg/storage/testing"
	"k8s.io/apiserver/pkg/util/feature"
	"k8s.io/component-base/featuregate"
	gatetesting "k8s.io/component-base/featuregate/testing"

	"strongkv/conformance/target"
)

type scenario func(ctx context.Context, t *testing.T, f *fixture)

// run gives a scenario a storage of its own. All share one store, so they run one at a time.
func run(t *testing.T, name string, play scenario) {
	runUnder(t, "", name, play)
}

func runUnder(t *testing.T, prefix, name string, play scenario) {
	t.Run(name, func(t *testing.T) {
		ctx := target.Context(t)
		play(ctx, t, newFixture(ctx, t, prefix))
	})
}

// plain adapts a test that takes nothing but the storage, under one interface or another.
func plain[Storage any](test func(context.Context, *testing.T, Storage)) scenario {
	return func(ctx context.Context, t *testing.T, f *fixture) { test(ctx, t, any(f).(Storage)) }
}

// given adapts a test that takes one hook as well.
func given[Storage, Hook any](test func(context.Context, *testing.T, Storage, Hook), hook func(*fixture) Hook) scenario {
	return func(ctx context.Context, t *testing.T, f *fixture) { test(ctx, t, any(f).(Storage), hook(f)) }
}

func stored(f *fixture) suite.KeyValidation     { return f.checkStored }
func listCost(f *fixture) suite.CallsValidation { return f.checkListCost }
func advancing(f *fixture) suite.IncreaseRVFunc { return f.advanceRevision }
func compacting(f *fixture) suite.Compaction    { return f.compact }
func corruption(*fixture) error                 { return corruptionError(context.Background()) }

func setGate(t *testing.T, gate featuregate.Feature, isOn bool) {
	gatetesting.SetFeatureGateDuringTest(t, feature.DefaultFeatureGate, gate, isOn)
}

// withAndWithoutStreams runs lists both as RangeStream and as pages of Range.
func withAndWithoutStreams(t *testing.T, tests func(t *testing.T, isStreamed bool)) {
	for _, isStreamed := range []bool{false, true} {
		t.Run(fmt.Sprintf("streamed=%v", isStreamed), func(t *testing.T) {
			setGate(t, features.EtcdRangeStream, isStreamed)
			tests(t, isStreamed)
			require.True(t, etcdfeature.DefaultFeatureSupportChecker.Supports(storage.RangeStream), "it fell back to pages")
		})
	}
}

func TestObjects(t *testing.T) {
	run(t, "RunTestCreate", given(suite.RunTestCreate, stored))
	run(t, "RunTestGuaranteedUpdate", given(suite.RunTestGuaranteedUpdate, stored))
	run(t, "RunTestCreateWithTTL", plain(suite.RunTestCreateWithTTL))
	run(t, "RunTestCreateWithKeyExist", plain(suite.RunTestCreateWithKeyExist))
	run(t, "RunTestGet", plain(suite.RunTestGet))
	run(t, "RunTestUnconditionalDelete", plain(suite.RunTestUnconditionalDelete))
	run(t, "RunTestConditionalDelete", plain(suite.RunTestConditionalDelete))
	run(t, "RunTestDeleteWithSuggestion", plain(suite.RunTestDeleteWithSuggestion))
	run(t, "RunTestDeleteWithSuggestionAndConflict", plain(suite.RunTestDeleteWithSuggestionAndConflict))
	run(t, "RunTestDeleteWithConflict", plain(suite.RunTestDeleteWithConflict))
	run(t, "RunTestDeleteWithSuggestionOfDeletedObject", plain(suite.RunTestDeleteWithSuggestionOfDeletedObject))
	run(t, "RunTestValidateDeletionWithSuggestion", plain(suite.RunTestValidateDeletionWithSuggestion))
	run(t, "RunTestValidateDeletionWithOnlySuggestionValid", plain(suite.RunTestValidateDeletionWithOnlySuggestionValid))
	run(t, "RunTestPreconditionalDeleteWithSuggestion", plain(suite.RunTestPreconditionalDeleteWithSuggestion))
	run(t, "RunTestPreconditionalDeleteWithOnlySuggestionPass", plain(suite.RunTestPreconditionalDeleteWithOnlySuggestionPass))
	run(t, "RunTestGuaranteedUpdateWithTTL", plain(suite.RunTestGuaranteedUpdateWithTTL))
	run(t, "RunTestGuaranteedUpdateWithConflict", plain(suite.RunTestGuaranteedUpdateWithConflict))
	run(t, "RunTestGuaranteedUpdateWithSuggestionAndConflict", plain(suite.RunTestGuaranteedUpdateWithSuggestionAndConflict))
	run(t, "RunTestKeySchema", plain(suite.RunTestKeySchema))
	run(t, "RunTestGuaranteedUpdateChecksStoredData", plain(suite.RunTestGuaranteedUpdateChecksStoredData))
	run(t, "RunTestTransformationFailure", plain(suite.RunTestTransformationFailure))
	run(t, "RunTestStats", func(ctx context.Context, t *testing.T, f *fixture) {
		suite.RunTestStats(ctx, t, f, f.codec, f.swappableTransformer, false)
	})
	run(t, "RunTestStats with sizes", func(ctx context.Context, t *testing.T, f *fixture) {
		require.NoError(t, f.EnableResourceSizeEstimation(f.podKeys))
		suite.RunTestStats(ctx, t, f, f.codec, f.swappableTransformer, true)
	})
}

func TestLists(t *testing.T) {
	// With this on, the compactor reads a key of its own, which would count as a call of a list.
	setGate(t, features.ListFromCacheSnapshot, false)
	withAndWithoutStreams(t, func(t *testing.T, _ bool) {
		run(t, "RunTestGetListRecursivePrefix", plain(suite.RunTestGetListRecursivePrefix))
		run(t, "RunTestListPaging", plain(suite.RunTestListPaging))
		run(t, "RunTestNamespaceScopedList", plain(suite.RunTestNamespaceScopedList))
		run(t, "RunTestListResourceVersionMatch", plain(suite.RunTestListResourceVersionMatch))
		run(t, "RunTestListContinuation", given(suite.RunTestListContinuation, listCost))
		run(t, "RunTestListPaginationRareObject", given(suite.RunTestListPaginationRareObject, listCost))
		run(t, "RunTestListContinuationWithFilter", given(suite.RunTestListContinuationWithFilter, listCost))
		run(t, "RunTestGetListNonRecursive", func(ctx context.Context, t *testing.T, f *fixture) {
			suite.RunTestGetListNonRecursive(ctx, t, f.advanceRevision, f)
		})
		run(t, "RunTestConsistentList", func(ctx context.Context, t *testing.T, f *fixture) {
			suite.RunTestConsistentList(ctx, t, f, f.advanceRevision, false, true, false)
		})
	})
}

func TestWatches(t *testing.T) {
	run(t, "RunTestWatch", plain(suite.RunTestWatch))
	run(t, "RunTestDeleteTriggerWatch", plain(suite.RunTestDeleteTriggerWatch))
	run(t, "RunTestWatchFromNonZero", plain(suite.RunTestWatchFromNonZero))
	run(t, "RunTestDelayedWatchDelivery", plain(suite.RunTestDelayedWatchDelivery))
	run(t, "RunTestWatchContextCancel", plain(suite.RunTestWatchContextCancel))
	run(t, "RunTestWatcherTimeout", plain(suite.RunTestWatcherTimeout))
	run(t, "RunTestWatchDeleteEventObjectHaveLatestRV", plain(suite.RunTestWatchDeleteEventObjectHaveLatestRV))
	run(t, "RunTestWatchInitializationSignal", plain(suite.RunTestWatchInitializationSignal))
	run(t, "RunTestClusterScopedWatch", plain(suite.RunTestClusterScopedWatch))
	run(t, "RunTestNamespaceScopedWatch", plain(suite.RunTestNamespaceScopedWatch))
	run(t, "RunTestWatchError", plain(suite.RunTestWatchError))
	run(t, "RunWatchErrorIsBlockingFurtherEvents", plain(suite.RunWatchErrorIsBlockingFurtherEvents))
	run(t, "RunSendInitialEventsBackwardCompatibility", plain(suite.RunSendInitialEventsBackwardCompatibility))
	run(t, "RunOptionalTestProgressNotify", given(suite.RunOptionalTestProgressNotify, advancing))
	run(t, "RunTestOptionalWatchBookmarksWithCorrectResourceVersion", func(ctx context.Context, t *testing.T, f *fixture) {
		// These bookmarks are the watch cache's.
		suite.RunTestOptionalWatchBookmarksWithCorrectResourceVersion(ctx, t, f.behindWatchCache(ctx, t))
	})
	run(t, "RunTestWatchDispatchBookmarkEvents", func(ctx context.Context, t *testing.T, f *fixture) {
		suite.RunTestWatchDispatchBookmarkEvents(ctx, t, f, false)
	})
	withAndWithoutStreams(t, func(t *testing.T, _ bool) {
		// It replays history from the first revision, where it must not meet its own earlier run.
		runUnder(t, "/"+rand.Text(), "RunWatchSemantics", plain(suite.RunWatchSemantics))
		run(t, "RunWatchSemanticInitialEventsExtended", plain(suite.RunWatchSemanticInitialEventsExtended))
		run(t, "RunWatchListMatchSingle", plain(suite.RunWatchListMatchSingle))
	})
}

func TestCorruptObjects(t *testing.T) {
	setGate(t, features.AllowUnsafeMalformedObjectDeletion, true)
	run(t, "RunTestDeleteWithConflictAndMissingExpectedTransformOrDecodeError", func(ctx context.Context, t *testing.T, f *fixture) {
		suite.RunTestDeleteWithConflictAndMissingExpectedTransformOrDecodeError(ctx, t, f, f.codec.broken.Store)
	})
	run(t, "RunTestDeleteExpectedTransformOrDecodeError of the codec", func(ctx context.Context, t *testing.T, f *fixture) {
		suite.RunTestDeleteExpectedTransformOrDecodeError(ctx, t, f, f.codec.broken.Store)
	})
	run(t, "RunTestDeleteExpectedTransformOrDecodeError of the transformer", func(ctx context.Context, t *testing.T, f *fixture) {
		suite.RunTestDeleteExpectedTransformOrDecodeError(ctx, t, f, f.swappableTransformer.broken.Store)
	})
	run(t, "RunTestDeleteWithSuggestionAndMissingExpectedTransformOrDecodeError", func(ctx context.Context, t *testing.T, f *fixture) {
		suite.RunTestDeleteWithSuggestionAndMissingExpectedTransformOrDecodeError(ctx, t, f)
	})
	run(t, "RunTestWatchWithUnsafeDelete", given(suite.RunTestWatchWithUnsafeDelete, corruption))
	run(t, "RunTestGetListWithErrorAggregation", func(ctx context.Context, t *testing.T, f *fixture) {
		f.Interface = etcd3.NewStoreWithUnsafeCorruptObjectDeletion(f.Interface, pods)
		suite.RunTestGetListWithErrorAggregation(ctx, t, f, corruption(f))
	})
}

func TestCorruptObjectsWithoutUnsafeDeletion(t *testing.T) {
	setGate(t, features.AllowUnsafeMalformedObjectDeletion, false)
	run(t, "RunTestGetListWithoutErrorAggregation", given(suite.RunTestGetListWithoutErrorAggregation, corruption))
}

// Last, since some of the tests above start from the first revision.
func TestCompaction(t *testing.T) {
	withAndWithoutStreams(t, func(t *testing.T, isStreamed bool) {
		run(t, "RunTestList", func(ctx context.Context, t *testing.T, f *fixture) {
			suite.RunTestList(ctx, t, f, f.compact, false, f.lists)
			require.Equal(t, isStreamed, f.reads.GetStreamReadsAndReset() > 0)
		})
		run(t, "RunTestListInconsistentContinuation", given(suite.RunTestListInconsistentContinuation, compacting))
	})
	run(t, "RunTestWatchFromZero", given(suite.RunTestWatchFromZero, compacting))
	run(t, "RunTestCompactRevision", func(ctx context.Context, t *testing.T, f *fixture) {
		suite.RunTestCompactRevision(ctx, t, f, f.advanceRevision, f.compact)
	})
}
