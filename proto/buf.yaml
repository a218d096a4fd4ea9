version: v2
lint:
  use: [STANDARD]
  except:
    # A call answers with the bare resource, as its REST form does.
    - RPC_REQUEST_RESPONSE_UNIQUE
    - RPC_RESPONSE_STANDARD_NAME
    # The JSON spells `SUCCEEDED` and `BUSINESS`, with no prefix.
    - ENUM_VALUE_PREFIX
breaking:
  use: [FILE]
