-- Always connect to loopback. The name in the URL still goes into SNI and Host.
function wrk.resolve(_, port)
  wrk.addrs = wrk.lookup("127.0.0.1", port)
end

-- One line of JSON for load.py.
function done(summary)
  local e = summary.errors
  print(string.format('{"requests":%.0f,"bytes":%.0f,"errors":%.0f}',
    summary.requests, summary.bytes, e.status + e.connect + e.read + e.write + e.timeout))
end
