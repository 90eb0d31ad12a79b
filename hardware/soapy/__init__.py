"""Any radio that SoapySDR has a module for, such as an RSPduo, a USRP or a HackRF."""
