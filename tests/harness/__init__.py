"""The Python test harness, which tests/interop, tests/stores and bench share.

    binary        finds the repository and the doorward under test
    commands      runs a program to its end, and reads doorward's JSON output
    processes     runs a program in the background, with a log file
    ports         finds free ports
    waiting       waits for a condition
    certificates  makes throwaway certificates
    client        sends HTTP requests to a server on loopback
    browser       keeps cookies, follows redirects and signs in
    server        runs a doorward on any configuration
    deployment    runs a doorward on the suites' usual configuration
    nodes         runs several doorwards at once
    mocks         serves mock apps and APIs from this process
    tokens        signs the mock providers' JWTs
    oidc          serves the mock OpenID provider
    postgres      makes a database on the server of .ci/with-postgres

Everything listens on loopback, and every failure is an AssertionError or an OSError.

The benchmarks need only Python's standard library. So `tokens`, which needs `cryptography`, is imported only by
`oidc` and `deployment`, and no module imports pytest.
"""
