//! The states that the scripts must reach, or else the test proves less than it seems to.

use std::collections::BTreeSet;

pub(in crate::model) type Sights = BTreeSet<Sight>;

macro_rules! sights {
    ($($name:ident)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub(in crate::model) enum Sight {
            $($name),*
        }

        impl Sight {
            pub(in crate::model) const ALL: &[Self] = &[$(Self::$name),*];
        }
    };
}

sights! {
    JoinedLoad JoinedReloadAfterExpiry OwnLoadAfterNone ReaderDropped TimedOut WeigherPanicked
    SupersededLoadEnded SupersededReloadEnded LoadEndedDuringChange
    QueuedForPlace BatchOfSeveral BulkDeclined ExtraKeyStored ExtraKeyLostToWrite
    RefreshedByRead RefreshedAhead RefreshBackedOff RemovedByReload BackoffDoubled
    StaleAfterError StaleWhenSlow StaleWhileBackingOff AbsenceRemembered ErrorRemembered
    ReadOnDeadline ExpiredUnread ExpiredValueOverwritten ExpiredByNewDuration
    Evicted EvictedDuringReload EvictedForNewMaximum StaleEvicted NegativeEvicted OverweightReplacement
    AbandonedWithEntry AbandonedByWrite AbandonedInBatch AbandonedAfterDecline KeptForCaller
    RefreshJittered CollidingKeysInOneBatch BatchSentForRepeatedKey WriteHeldForListener
    ShardsAdded ShardsRemoved ReshardedByWeight ReshardedWithFlight ReshardedWithKeyLock
    ReshardedWithNegative
    ChangeQueued ChangeDropped ComputeOverridden WriteOverridden WriteOutlivedCaller

    DroppedWithWaiters PanickedWithWaiters DroppedWhileQueued CallersValueRefused SupersededInCaller
    TakenOverByGet TakenOverByGetWith TakenOverByGetAll TakenOverByRefresh TakenOverByCaller
    TakenOverByBulkCaller JoinedTakeover HitAfterLetdown
    FailureShared FailureOfOtherType TaskFailedCaller NoneOfCallerShared NoneNotSharedWithCaller
    DisplacedAfterNone DisplacedAfterFailure BlockingLoadDisplacedAsync
    GaveUpOnCaller GaveUpOnSeveral OverdueLoadDisplaced LostRefreshBackedOff
    CallerOutlastedTimeout
    CallerQueuedForPlace PlaceKeptByStarvingCaller BlockingLoadOverLimit CallerHeldForListener
    StaleAfterCallersError StaleForCallerBackingOff StaleWhenCallerIsSlow StaleForWaitingCaller
    AbsenceAnsweredCaller AbsenceIgnoredByCaller ErrorIgnoredByCaller CallersErrorNotRemembered
    RefreshedInCaller HitDuringRefreshInCaller OldValueAfterFailedRefresh
    OldValueGoneAfterFailedRefresh ExtraKeyOfCallerStored
    RefreshedByOwnLoad OwnRefreshAbandoned DueWithNothingToLoad DueValueLeftToLoadingCall
    LoadPickedByKey LoadSparedByKey ChangePickedByKey RemainsPickedByKey RemainsSparedByKey
}
