/** One test of a suite, for any test runner: `for (const { name, run } of suite) test(name, run)`. */
export interface ConformanceCase {
  name: string;
  /** Rejects with what is wrong. */
  run(): Promise<void>;
}

/** Options of {@link sourceSuite} and {@link targetSuite}. */
export interface SuiteOptions {
  /** Whether a read is refused even if one of the same name came before it. `false` is quicker. Default `true`. */
  repeatedReads?: boolean;
  /** Each kind of fault strikes only one in so many calls, each kind from another start. It is quicker. Default 1. */
  faultStride?: number;
  /**
   * Moves the struck calls on by this many. Runs with each offset from 0 to `faultStride - 1` together strike every
   * call with every kind of fault, so take it from a build number. Default 0.
   */
  faultOffset?: number;
}

/** What the fixtures of sources and targets share. */
export interface PlatformFixture {
  /** One line for each thing on the platform, in any order. The suite compares them to find leaks and losses. */
  inventory(): string[] | Promise<string[]>;
  /** Called once, however the test ends. */
  close?(): void | Promise<void>;
}
