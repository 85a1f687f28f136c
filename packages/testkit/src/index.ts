/**
 * The conformance suite for sources, targets and transports, with fault injection and a platform in memory.
 *
 * @module @drover/testkit
 */
export { FaultInjector, type FaultMode, type Gate, InjectedFault } from './faults/gate.js';
export { MemoryDisk } from './memory/memory-disk.js';
export { type MemoryMachine, MemoryPlatform } from './memory/memory-platform.js';
export { type MemoryStore, memoryStore } from './memory/memory-store.js';
export { memoryWorkers, type SimulatedWorker } from './memory/memory-workers.js';
export type { ConformanceCase, PlatformFixture, SuiteOptions } from './suites/case.js';
export type { SlowGuest } from './suites/slow-guest.js';
export { type SourceFixture, type SourceSetUp, sourceSuite } from './suites/source-suite.js';
export { type StoreFixture, storeSuite } from './suites/store-suite.js';
export { targetSuite } from './suites/target-suite.js';
export type { TargetFixture, TargetSetUp } from './suites/target-trial.js';
export { type TransportFixture, transportSuite } from './suites/transport-suite.js';
