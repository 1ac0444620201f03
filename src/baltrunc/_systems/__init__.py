"""Systems: conversion and checks, standard form, the split, frequency response."""
